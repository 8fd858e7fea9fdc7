#include "precise-api/holds.h"

#include "core/text.h"
#include "precise-api/phase.h"

/* Reused and never freed. */
struct hold {
    _Atomic uintptr_t address; /* 0 if the hold is vacant */
    struct hold *older;
};

static struct hold *_Atomic newest;

static struct hold *occupy(uintptr_t address)
{
    for (struct hold *hold = atomic_load(&newest); hold; hold = hold->older) {
        uintptr_t vacant = 0;
        if (!load_relaxed(&hold->address) && atomic_compare_exchange_strong(&hold->address, &vacant, address))
            return hold;
    }
    struct hold *hold = store_take(&heap.metadata, sizeof *hold);
    if (!hold)
        die("out of memory to pass the typed object at 0x%lx to another thread", address);
    store_relaxed(&hold->address, address);
    hold->older = atomic_load(&newest);
    while (!atomic_compare_exchange_weak(&newest, &hold->older, hold)) {
    }
    return hold;
}

struct hold *hold_take(uintptr_t address)
{
    if (object_state(object_at(address)) == CELL_FREE)
        return NULL;
    struct hold *hold = occupy(address);
    shade(address);
    return hold;
}

void hold_release(struct hold *hold)
{
    shade(load_relaxed(&hold->address));
    atomic_store(&hold->address, 0);
}

/* The address is not brought up to date, since libc's copy of it cannot be. */
void holds_visit(struct tracer *tracer)
{
    for (const struct hold *hold = atomic_load(&newest); hold; hold = hold->older)
        tracer_mark(tracer, atomic_load(&hold->address));
}
