/* Kinds of object, and how to allocate them. Each of the program's types becomes a kind. The library's own parts define
 * theirs as static structs:
 *
 *   static void trace_pair(struct tracer *tracer, uintptr_t cell, size_t bytes)
 *   {
 *       tracer_visit(tracer, &((struct pair *)cell)->first);
 *   }
 *   static struct kind pair_kind = {.name = "pair", .trace = trace_pair};
 *   struct pair *pair = kind_new(&pair_kind, sizeof *pair);
 *
 * A new object is black, and is not traced in the cycle that is under way. So every reference that is put in it, or
 * overwritten, needs the barrier: rtgc_set, or shade() from phase.h. To act in a cycle's phases, see cycle.h. */
#ifndef PRECISE_KIND_H
#define PRECISE_KIND_H

#include "precise-api/slab.h"

#include <rtgc.h>

/* The size of each thread's table of runs. */
#define MAX_BINS 16384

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

/* The cells of one kind and size. */
struct bin {
    struct kind *kind;
    size_t cell_bytes;
    size_t slab_bytes; /* 0 if cells are so large that each gets a slab */
    cell_shape shape;
    uint32_t run;       /* its place in every table of runs */
    bool of_type;       /* it is the bin of a type's plain objects */
    uint32_t round;     /* the collector's: the last round of moving that picked slabs of it */
    size_t sparse_room; /* the collector's: the free bytes in its sparse slabs, as a round picks */
    _Alignas(CACHE_LINE) struct slab_stack partial;
    _Atomic uint64_t offers; /* slabs ever put in `partial` */
};

struct bins {
    _Atomic uint32_t count;
    struct bin *_Atomic by_run[MAX_BINS]; /* entries may be NULL; the first always is */
};
INTERNAL struct bins bins;

#define FOR_EACH_BIN(bin_)                                                                                        \
    for (uint32_t run_ = 1, end_ = (uint32_t)min_of(atomic_load(&bins.count) + 1, MAX_BINS); run_ < end_; run_++) \
        for (struct bin *bin_ = atomic_load(&bins.by_run[run_]); (bin_); (bin_) = NULL)

/* Bytes with no references, for the library's own tables. */
INTERNAL struct kind table_kind;

/* A zeroed object of at least `bytes` bytes, in the core's size classes. NULL at the heap limit, after a full
 * collection. Not for the collector's thread, which has collector_new in allocate.h. */
void *kind_new(struct kind *kind, size_t bytes);

/* For cells of an exact size, a multiple of 8 from 16 up: make a bin once, then allocate from it. Each gives NULL if
 * there is no memory. */
struct bin *bin_create(struct kind *kind, size_t cell_bytes);
void *bin_new(struct bin *bin);

/* The bin that kind_new uses for fewer than LARGEST_CELL bytes. */
struct bin *kind_bin(struct kind *kind, size_t bytes);
struct bin *type_bin(const rtgc_type *type);
cell_shape kind_shape(const struct kind *kind, size_t cell_bytes);

/* The listed field that holds this offset, or NULL. */
const rtgc_field_ *kind_field_at(const struct kind *kind, size_t offset);

#endif
