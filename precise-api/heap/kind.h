/* Kinds of object. Each of the program's types becomes a kind. The library's own parts define theirs as static
 * structs:
 *
 *   static void trace_pair(struct tracer *tracer, uintptr_t cell, size_t bytes)
 *   {
 *       tracer_visit(tracer, &((struct pair *)cell)->first);
 *   }
 *   static struct kind pair_kind = {.name = "pair", .trace = trace_pair};
 *   struct pair *pair = kind_new(&pair_kind, sizeof *pair);
 *
 * A new object is black, and is not traced in the cycle that is under way. So every reference that is put in it, or
 * overwritten, needs the barrier: rtgc_set, or shade() from phase.h. To act in a cycle's phases, see hooks.h. */
#ifndef PRECISE_API_HEAP_KIND_H
#define PRECISE_API_HEAP_KIND_H

#include "core/heap/size_class.h"

#include <rtgc.h>

/* Which words of a cell are references, one bit each, or SHAPE_COMPLEX if the kind must be asked. */
typedef uint64_t cell_shape;
#define SHAPE_COMPLEX ((cell_shape)1 << 63)

struct bin;
struct tracer;

struct kind {
    const char *name;
    /* Shows the tracer a cell's references (tracer.h). It runs on the collector's thread or a helping one, beside the
     * program, maybe twice, and also on cells that are still all zeros. It may not block. NULL: `fields` and `tail`. */
    void (*trace)(struct tracer *tracer, uintptr_t cell, size_t bytes);
    const rtgc_field_ *fields; /* NULL if there are none */
    bool has_tail;             /* from offset `tail` to its end, a cell is all references */
    bool movable;
    size_t tail;
    size_t alignment;  /* 0 for CELL_ALIGNMENT */
    size_t side_bytes; /* for each cell, after all the cells of its slab */
    size_t surcharge;  /* what each cell counts towards RTGC_HEAP_MAX for memory that the kind keeps elsewhere */
    struct bin *_Atomic by_class[SMALL_CLASSES];
};

/* Bytes with no references, for the library's own tables. */
INTERNAL struct kind table_kind;

/* A new kind for the type, or NULL if there is no memory. */
struct kind *kind_from(const rtgc_type *type);
bool kind_describes(const struct kind *kind, const rtgc_type *type);

cell_shape kind_shape(const struct kind *kind, size_t cell_bytes);

/* The listed field that holds this offset, or NULL. */
const rtgc_field_ *kind_field_at(const struct kind *kind, size_t offset);

#endif
