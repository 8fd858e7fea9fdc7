#include "core/threads/preemption.h"

#include "core/os/kernel.h"
#include "core/threads/summons.h"

/* Long enough for a running thread's clock to show it. */
#define OBSERVATION (10 * MICROSECOND)

static bool is_awake(const struct thread *thread)
{
    return thread_is_mutator(thread) && !(atomic_load(&thread->state) & THREAD_DORMANT);
}

static bool stands_still(const struct thread *thread)
{
    const nanoseconds before = processor_time_of(thread->tid);
    for (const nanoseconds until = os_now() + OBSERVATION; os_now() < until;)
        os_spin();
    return before && processor_time_of(thread->tid) == before;
}

void preemption_note_laggards(void)
{
    FOR_EACH_THREAD(thread)
        if (load_relaxed(&thread->lagging) && is_awake(thread))
            thread->preempted = summons_awaits_tick(thread) && stands_still(thread);
}

bool preemption_find_laggards(void)
{
    bool found = false;
    FOR_EACH_THREAD(thread) {
        if (!thread->preempted || !is_awake(thread))
            continue;
        thread->preempted = stands_still(thread);
        if (thread->preempted)
            store_relaxed(&thread->lagging, true);
        found |= thread->preempted;
    }
    return found;
}
