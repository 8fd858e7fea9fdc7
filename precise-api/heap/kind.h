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

/* Which of a cell's first SHAPE_WORDS words are references, one bit each, or SHAPE_COMPLEX if the kind must be asked.
 * With SHAPE_TAGGED some of them are values, and the bin says which. */
typedef uint64_t cell_shape;
#define SHAPE_WORDS 62
#define SHAPE_TAGGED ((cell_shape)1 << 62)
#define SHAPE_COMPLEX ((cell_shape)1 << 63)

struct shapes {
    cell_shape slots, values;
};

struct bin;
struct tracer;

/* Slots in a row. */
struct field {
    const char *name; /* may be NULL */
    size_t offset, count;
    rtgc_slot_kind holds;
};

/* The head of an object, or one element of its tail. */
struct layout {
    size_t bytes;
    const struct field *fields;
    size_t count;
    rtgc_trace_function *trace;
};

#define FOR_EACH_FIELD(field_, layout) \
    for (const struct field *field_ = (layout)->fields, *end_ = (field_) + (layout)->count; (field_) < end_; (field_)++)

struct kind {
    const char *name;
    /* Shows the tracer a cell's references (tracer.h). It runs on the collector's thread or a helping one, beside the
     * program, maybe twice, and also on cells that are still all zeros. It may not block. NULL: the layouts. */
    void (*trace)(struct tracer *tracer, uintptr_t cell, size_t bytes);
    struct layout head;
    struct layout element; /* if it has any bytes, elements fill the cell from the end of the head on */
    bool movable;
    bool has_weak_slots;
    bool checks_itself; /* under RTGC_VERIFY, `trace` shows all that matters of it */
    bool internal;      /* the program never sees such an object */
    size_t alignment;   /* 0 for CELL_ALIGNMENT */
    size_t side_bytes;  /* for each cell, after all the cells of its slab */
    size_t surcharge;   /* what each cell counts towards RTGC_HEAP_MAX for memory that the kind keeps elsewhere */
    rtgc_type type;     /* for a kind of the program's; `run_` is NULL in the others */
    uint32_t run;       /* where that points */
    struct bin *_Atomic by_class[SMALL_CLASSES];
};

/* Bytes with no references, for the library's own tables. */
INTERNAL struct kind table_kind;

/* A lasting copy of a draft (draft.h), or NULL if there is no memory. */
struct kind *kind_copy(const struct kind *draft);
bool kinds_match(const struct kind *a, const struct kind *b);

/* For the cells of a bin, and for one that has a slab to itself. */
struct shapes kind_shapes(const struct kind *kind, size_t cell_bytes);
cell_shape kind_shape(const struct kind *kind, size_t cell_bytes);

/* The listed field that holds this offset of a cell, or NULL. */
const struct field *kind_field_at(const struct kind *kind, size_t offset);

bool layout_has(const struct layout *layout, rtgc_slot_kind holds);

static inline bool layout_is_traced(const struct layout *layout)
{
    return layout->trace || layout_has(layout, RTGC_POINTER) || layout_has(layout, RTGC_VALUE);
}

static inline bool kind_has_callback(const struct kind *kind)
{
    return kind->head.trace || kind->element.trace;
}

/* How many elements a cell has room for. */
static inline size_t kind_capacity(const struct kind *kind, size_t cell_bytes)
{
    return kind->element.bytes ? excess(cell_bytes, kind->head.bytes) / kind->element.bytes : 0;
}

#endif
