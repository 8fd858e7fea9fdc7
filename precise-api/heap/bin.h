/* Bins: each has the cells of one kind and size, and a list of the slabs of those that have room. */
#ifndef PRECISE_API_HEAP_BIN_H
#define PRECISE_API_HEAP_BIN_H

#include "precise-api/heap/kind.h"

/* The size of each thread's table of runs. */
#define MAX_BINS 16384

/* A lock-free stack of slabs. The low half of `top` is a record's place in the metadata; the high half counts changes.
 */
struct slab_stack {
    _Atomic uint64_t top;
};

/* The cells of one kind and size. */
struct bin {
    struct kind *kind;
    size_t cell_bytes;
    size_t slab_bytes; /* 0 if cells are so large that each gets a slab */
    cell_shape shape, value_shape;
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

/* These give NULL if there is no memory, or no run is left. Precise mode must have started. */

/* For cells of an exact size, a multiple of 8 from 16 up. */
struct bin *bin_create(struct kind *kind, size_t cell_bytes);
/* The bin that kind_new uses for fewer than LARGEST_CELL bytes. */
struct bin *kind_bin(struct kind *kind, size_t bytes);
struct bin *type_bin(const rtgc_type *type);
/* The bin of the plain objects of a kind like `draft` (draft.h), which is made if there is none. */
struct bin *draft_bin(const struct kind *draft);

#endif
