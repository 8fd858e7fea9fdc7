/* Turning the program's description of a type into a kind that is good for comparing and for kind_copy. */
#ifndef PRECISE_API_HEAP_DRAFT_H
#define PRECISE_API_HEAP_DRAFT_H

#include "precise-api/heap/kind.h"

/* As many as RTGC_TYPE can list, and one for a vector's tail. */
#define MOST_LISTED_FIELDS 33

/* For a type that has a tail. */
static inline size_t type_element_bytes(const rtgc_type *type)
{
    return type->flags_ >> RTGC_VECTOR_STRUCT_ ? type->flags_ >> RTGC_VECTOR_STRUCT_ : sizeof(void *);
}

/* Both keep the fields in `room`, and are false if the description is bad. */
bool draft_of_type(struct kind *draft, const rtgc_type *type, struct field room[static MOST_LISTED_FIELDS]);
bool draft_of_spec(struct kind *draft, const rtgc_type_spec *spec, struct field room[static RTGC_MAX_ROWS]);

#endif
