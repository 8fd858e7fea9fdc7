#include "precise-api/collector/mutator.h"

#include "core/threads/ragged.h"
#include "core/threads/registration.h"

rtgc_run_ no_runs[MAX_BINS];
__thread rtgc_run_ *rtgc_runs_ = no_runs;
struct mutator collector_mutator;

static struct store mutators;

void mutators_init(void)
{
    region_open(&mutators.region, 8 * GIB);
}

struct mutator *mutator_attach(struct thread *self)
{
    struct mutator *mutator = load_relaxed(&self->mutator);
    if (!mutator && !(mutator = store_take(&mutators, sizeof *mutator)))
        return NULL;
    /* What an earlier thread left of its runs may have been swept since. */
    FOR_EACH_BIN(bin)
        if (mutator->runs[bin->run].end)
            mutator->runs[bin->run].next = mutator->runs[bin->run].end;
    atomic_store(&self->mutator, mutator);
    atomic_store(&self->allocates, true);
    rtgc_runs_ = mutator->runs;
    return mutator;
}

static void let_go_of_runs(struct mutator *mutator)
{
    FOR_EACH_BIN(bin)
        let_go_of_run(&mutator->runs[bin->run]);
}

void mutator_let_go(void)
{
    if (rtgc_runs_ == no_runs)
        return;
    struct thread *self = thread_enter();
    ragged_defer(self);
    let_go_of_runs(load_relaxed(&self->mutator));
    ragged_allow(self);
}

void mutators_let_go_of_unused(void)
{
    let_go_of_runs(&collector_mutator);
    FOR_EACH_THREAD(thread) {
        struct mutator *mutator = atomic_load(&thread->mutator);
        enum thread_kind vacant = THREAD_VACANT;
        if (mutator && atomic_compare_exchange_strong(&thread->kind, &vacant, THREAD_PREPARING)) {
            let_go_of_runs(mutator);
            atomic_store(&thread->kind, THREAD_VACANT);
        }
    }
}
