#include "core/threads/pause.h"

#include "core/base/stats.h"
#include "core/os/limits.h"
#include "core/threads/handshake.h"
#include "core/threads/safepoint.h"

/* Held threads ask to be woken this much early, at most a quarter of the budget: timers and wake-ups take time. */
#define WAKE_UP_TIME (200 * MICROSECOND)
/* How often the collector looks for threads that ended instead of answering. */
#define ANSWER_POLL (100 * MICROSECOND)
/* A signal reaches a thread on another core sooner than a sleeping collector could be woken. */
#define ANSWER_SPIN (30 * MICROSECOND)

static void await_answer(uint32_t answers, nanoseconds deadline)
{
    atomic_store(&pause_state.listening, true);
    futex_wait(&pause_state.answers, answers, deadline);
    atomic_store(&pause_state.listening, false);
}

static bool is_dormant(const struct thread *thread)
{
    return atomic_load(&thread->state) & THREAD_DORMANT;
}

/* True once the thread is dormant or no mutator. Seeing that once is enough: it cannot get past waking. */
static bool await_thread(struct thread *thread, nanoseconds spin_until, nanoseconds deadline)
{
    for (;;) {
        const uint32_t answers = atomic_load(&pause_state.answers);
        if (!thread_is_mutator(thread) || is_dormant(thread))
            return true;
        const nanoseconds now = os_now();
        if (now >= deadline)
            return false;
        if (now < spin_until) {
            os_spin();
            continue;
        }
        if (load_relaxed(&thread->kind) != THREAD_OWN && thread_reap(thread))
            continue;
        await_answer(answers, min_of(now + ANSWER_POLL, deadline));
    }
}

static bool gather_threads(nanoseconds deadline)
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread))
            handshake_request(thread);
    const nanoseconds spin_until = os_now() + ANSWER_SPIN;
    for (;;) {
        const uint32_t answers = atomic_load(&pause_state.answers);
        size_t dormant = 0;
        FOR_EACH_THREAD(thread) {
            if (!await_thread(thread, spin_until, deadline))
                return false;
            /* A record that has just been filled in counts only once its thread is dormant. */
            dormant += thread_is_mutator(thread) && is_dormant(thread);
        }
        if (handshake_census_agrees(dormant))
            return true;
        /* A thread is starting, and will register and stop, or one is ending. */
        const nanoseconds now = os_now();
        if (now >= deadline)
            return false;
        await_answer(answers, min_of(now + ANSWER_POLL, deadline));
    }
}

/* Lets everyone go, and says whether they were all still held. */
static bool finish(enum pause_stage next)
{
    const uint32_t word = atomic_load(&pause_state.word);
    const bool held = pause_stage_of(atomic_exchange(&pause_state.word, pause_at_stage(word, next))) != PAUSE_OPEN;
    const nanoseconds now = os_now(), broken_at = atomic_load(&pause_state.broken_at);
    futex_wake_all(&pause_state.word);
    pause_state.length = (!held && broken_at > pause_state.began ? broken_at : now) - pause_state.began;
    stat_add(&stats.pauses, 1);
    stat_add(&stats.total_pause_ns, pause_state.length);
    atomic_raise(&stats.max_pause_ns, pause_state.length);
    return held;
}

enum hold_result pause_hold(nanoseconds budget)
{
    if (!handshake_prepare())
        return HOLD_NO_CENSUS;
    pause_state.began = os_now();
    atomic_store(&pause_state.deadline, pause_state.began + budget - min_of(WAKE_UP_TIME, budget / 4));
    const uint32_t before = atomic_load(&pause_state.word);
    atomic_store(&pause_state.word, pause_at_stage(before, PAUSE_HOLDING) + PAUSE_STAGES);
    /* With half of the budget gone there would be too little left to close in. */
    const bool gathered = gather_threads(pause_state.began + budget / 2);
    size_t missing = 0;
    FOR_EACH_THREAD(thread) {
        const bool lagging = !gathered && thread_is_mutator(thread) && !is_dormant(thread);
        if (lagging != load_relaxed(&thread->lagging))
            store_relaxed(&thread->lagging, lagging);
        missing += lagging;
    }
    if (gathered)
        return HOLD_DONE;
    finish(PAUSE_INVITING);
    stat_add(&stats.pause_retries, 1);
    return missing > limits_processors() ? HOLD_CROWDED : HOLD_LAGGING;
}

bool pause_make_firm(void)
{
    uint32_t word = atomic_load(&pause_state.word);
    return pause_stage_of(word) == PAUSE_FIRM ||
           (pause_stage_of(word) == PAUSE_HOLDING &&
            atomic_compare_exchange_strong(&pause_state.word, &word, pause_at_stage(word, PAUSE_FIRM)));
}

bool pause_release(void)
{
    const bool held = finish(PAUSE_OPEN);
    if (held)
        store_relaxed(&stats.last_pause_ns, pause_state.length);
    else
        stat_add(&stats.pause_retries, 1);
    return held;
}

void pause_cancel(void)
{
    finish(PAUSE_OPEN);
    stat_add(&stats.pause_retries, 1);
}

bool pause_await_laggards(nanoseconds deadline)
{
    FOR_EACH_THREAD(thread) {
        if (!load_relaxed(&thread->lagging) || !thread_is_mutator(thread))
            continue;
        handshake_request(thread);
        if (!await_thread(thread, 0, deadline)) {
            /* It may have ended without our destructor, or lost its signal to another handler. */
            handshake_prepare();
            return false;
        }
    }
    return true;
}

void pause_stop_inviting(void)
{
    const uint32_t word = atomic_load(&pause_state.word);
    if (pause_stage_of(word) == PAUSE_INVITING) {
        atomic_store(&pause_state.word, pause_at_stage(word, PAUSE_OPEN));
        futex_wake_all(&pause_state.word);
    }
}
