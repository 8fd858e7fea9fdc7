/* What each thread that allocates typed objects has: for each bin, a run of cells in a slab that it alone holds. */
#ifndef PRECISE_API_COLLECTOR_MUTATOR_H
#define PRECISE_API_COLLECTOR_MUTATOR_H

#include "precise-api/heap/slab.h"

struct thread;

/* It stays with a thread record, so a new thread carries on in the slabs of the one before. */
struct mutator {
    bool has_waited;  /* it has sat through a cycle at the heap limit, and may use what is reserved */
    size_t uncharged; /* bytes granted since the pacer last heard */
    /* By bin. While `end` is not zero the thread holds the slab that the run was in. */
    _Alignas(CACHE_LINE) rtgc_run_ runs[MAX_BINS];
};

/* For the objects that the collector makes: copies and tables. */
INTERNAL struct mutator collector_mutator;
/* The runs of a thread that has no mutator yet. Never written: every run in it is empty. */
INTERNAL rtgc_run_ no_runs[MAX_BINS];

void mutators_init(void);

/* Gives the calling thread its runs. NULL if there is no memory. */
struct mutator *mutator_attach(struct thread *self);

static inline void let_go_of_run(rtgc_run_ *run)
{
    struct slab *slab = run->end ? slab_at(run->end - 1) : NULL;
    if (!slab)
        return;
    *run = (rtgc_run_){0, 0};
    /* Release: the sweep may then take the states to be its own. */
    atomic_store_explicit(&slab->held, false, memory_order_release);
}

/* Lets go of the calling thread's slabs. */
void mutator_let_go(void);
/* Lets go of the collector's slabs, and those of threads that have ended. It must come before the next marking. */
void mutators_let_go_of_unused(void);

#endif
