#include "precise-api/collector/waiters.h"

#include <string.h>

/* Tables and waiters up to this size keep their pages for the next cycle. */
#define KEPT_BYTES MIB

struct waiter {
    struct waiter *next;      /* for the same object */
    struct waiter *next_list; /* in the first one for an object, once that is marked */
    waiter_function *function;
    uintptr_t subject;
};

static struct {
    struct region memory;
    size_t used;
    struct waiter *_Atomic woken;
} waiters;

static void *take(size_t bytes)
{
    region_open(&waiters.memory, 16 * GIB);
    if (!region_ensure(&waiters.memory, waiters.used + bytes))
        return NULL;
    waiters.used += bytes;
    return memset((void *)(waiters.memory.start + waiters.used - bytes), 0, bytes);
}

static bool make_awaited(struct slab *slab)
{
    if (!slab->awaited && (slab->waiters = take(slab->cells * sizeof *slab->waiters))) {
        slab->awaited = true;
        slab->shape = SHAPE_COMPLEX;
    }
    return slab->awaited;
}

void waiters_add(struct tracer *tracer, uintptr_t address, waiter_function *function, uintptr_t subject)
{
    const struct object object = object_at(address);
    const bool waits = object.slab && object_state(object) == white_state() && make_awaited(object.slab);
    struct waiter *waiter = waits ? take(sizeof *waiter) : NULL;
    if (!waiter) {
        function(tracer, subject);
        return;
    }
    *waiter = (struct waiter){load_relaxed(&object.slab->waiters[object.index]), NULL, function, subject};
    store_relaxed(&object.slab->waiters[object.index], waiter);
}

void waiters_wake(struct object object)
{
    struct waiter *_Atomic *list = &object.slab->waiters[object.index];
    struct waiter *first = load_relaxed(list) ? atomic_exchange(list, NULL) : NULL;
    if (!first)
        return;
    first->next_list = load_relaxed(&waiters.woken);
    while (!atomic_compare_exchange_weak(&waiters.woken, &first->next_list, first)) {
    }
}

bool waiters_run(struct tracer *tracer)
{
    const struct waiter *const woken = atomic_exchange(&waiters.woken, NULL);
    for (const struct waiter *list = woken; list; list = list->next_list)
        for (const struct waiter *waiter = list; waiter; waiter = waiter->next)
            waiter->function(tracer, waiter->subject);
    return woken;
}

void waiters_clear(void)
{
    if (!waiters.used)
        return;
    FOR_EACH_SLAB(slab)
        if (slab->awaited) {
            slab->shape = slab->bin ? slab->bin->shape : kind_shape(slab->kind, slab->cell_bytes);
            slab->awaited = false;
        }
    store_relaxed(&waiters.woken, NULL);
    if (waiters.used > KEPT_BYTES)
        os_discard(range_of(waiters.memory.start + KEPT_BYTES, align_down(waiters.used - KEPT_BYTES, PAGE_BYTES)));
    waiters.used = 0;
}
