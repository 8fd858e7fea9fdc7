/* Kinds of object, and the descriptors that say where their pointers are.
 *
 * An object with a descriptor lies in SPACE_GC_DESCRIBED, and its cell ends with a trailer:
 *
 *   typed:        | the program's bytes            | descriptor |
 *   typed array:  | the program's bytes | descriptor | a label with the size of an element |
 *   custom kind:  | the program's bytes | unused   | a label with the kind and the object's size |
 *
 * A marker may read a cell that has just been freed and put to another use, so nothing in a trailer is trusted. */
#ifndef COMPAT_LIBGC_COLLECTOR_KINDS_H
#define COMPAT_LIBGC_COLLECTOR_KINDS_H

#include "compat/libgc/bridge.h"
#include "core/heap/span.h"

/* It is written to the end of a cell as it is; only an array needs room for both words. */
struct gc_trailer {
    uint64_t before_last, last;
    size_t bytes;
};

struct gc_trailer gc_trailer_of_kind(enum gc_kind kind, size_t object_bytes);
struct gc_trailer gc_trailer_of_type(gc_descriptor descriptor, size_t element_bytes);

/* What a cell's trailer says. */
struct gc_description {
    enum gc_kind kind;
    struct range body;
    gc_descriptor descriptor;
    size_t element_bytes; /* 0 if it is no array */
    bool is_doomed;       /* see doomed.h */
};

struct gc_description gc_description_of(struct range cell);
/* Only for an object of a custom kind. */
void gc_set_doomed(struct range cell, bool doomed);

/* These are in bridge.h. */
enum gc_kind gc_add_kind(struct gc_kind_rule rule);
bool gc_has_kind(enum gc_kind kind);
gc_descriptor gc_make_descriptor(const uint64_t *bitmap, size_t words);

/* Receives an object's pointers. */
struct gc_walk {
    struct range bounds;           /* parts outside it may be left out */
    struct range_visitor *visitor; /* is shown the parts that may hold pointers */
    /* Is called for each part that only one of the program's mark procedures can read. */
    void (*meet_procedure)(struct gc_walk *walk, uintptr_t part, unsigned number, uint64_t environment);
    bool on_collector; /* or on another marker's thread, where a bad address must not fault */
};

void gc_walk_object(struct gc_walk *walk, struct gc_description object);

/* For the collector. Descriptors outside the heap are read once in a cycle. In its pause, the second says whether they
 * are all still the same. */
void gc_forget_foreign_descriptors(void);
bool gc_confirm_foreign_descriptors(void);

#endif
