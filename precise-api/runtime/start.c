#include "precise-api/runtime/start.h"

#include "core/base/settings.h"
#include "core/heap/client.h"
#include "core/process/process.h"
#include "core/threads/collector_thread.h"
#include "core/threads/registration.h"
#include "precise-api/arrays/spines.h"
#include "precise-api/checking/walk.h"
#include "precise-api/collector/finalizer_thread.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/roots.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/collector/temp_roots.h"
#include "precise-api/moving/field_pin.h"
#include "precise-api/runtime/cycle.h"
#include "precise-api/stacks/fibers.h"

static void after_fork(void)
{
    shortage_after_fork();
    tracer_after_fork();
    roots_after_fork();
    field_pin_after_fork();
    finalizers_after_fork();
    fibers_after_fork();
    walk_after_fork();
    spines_after_fork();
    pacing_rearm();
}

bool precise_start_slowly(void)
{
    static _Atomic pid_t starter; /* the process in which a thread began to start us */
    static const struct client client = {precise_cycle_run, slab_visit_objects,        temp_root_add,
                                         temp_root_remove,  shortage_allocate_untyped, after_fork};
    if (!process_has_heap())
        return false;
    /* The child of a fork may find these steps half done, so each can be repeated. */
    const pid_t self = os_pid();
    if (atomic_exchange(&starter, self) != self) {
        slabs_init();
        mutators_init();
        pacing_init();
        spines_start();
        store_relaxed(&stats.mover, settings.mover == MOVER_PIN ? "pin" : "coco");
        store_relaxed(&stats.precise_phase, "idle");
        process_admit_client(&client);
        atomic_store(&precise_started, true);
        /* No switch has been followed so far. */
        if (fiber_at(os_stack_pointer()) && thread_enter())
            fibers_settle(this_thread.record);
        /* Now rather than in the middle of some period. */
        if (settings.schedule == SCHEDULE_SLACK)
            collector_start();
    }
    while (!atomic_load(&precise_started))
        os_sleep(10 * MICROSECOND);
    return true;
}
