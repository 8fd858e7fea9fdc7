#include "core/threads/pause.h"

#include "core/base/stats.h"
#include "core/os/limits.h"
#include "core/threads/handshake.h"
#include "core/threads/safepoint.h"
#include "core/threads/summons.h"

/* Held threads ask to be woken this much early, at most a quarter of the budget: timers and wake-ups take time. */
#define WAKE_UP_TIME (200 * MICROSECOND)
/* How often the collector looks for threads that ended or went to sleep instead of answering. */
#define ANSWER_POLL (100 * MICROSECOND)
/* A thread that allocates on another core answers within this time, and is spared the summons. */
#define ANSWER_SPIN (20 * MICROSECOND)

/* A busy thread answers only at a tick. If other threads keep missing the pause, the remedies grow stronger: the
 * laggards are invited; the next pause is timed for a tick; then the budget widens to span as many as it takes. */
enum { MISSES_TO_AIM = 2, MISSES_TO_WIDEN = 4 };
/* How long before a tick such a pause begins. */
#define TICK_LEAD (200 * MICROSECOND)

static struct {
    unsigned misses;      /* pauses in a row that were missed by a busy thread which had not missed the one before */
    nanoseconds aimed_at; /* the tick for which the next pause is timed, or 0 */
} ticks;

struct wait {
    enum wanted { ALL_THREADS, LAGGARDS } wanted;
    nanoseconds spin_until, next_summons, deadline;
};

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

static bool is_missing(const struct thread *thread)
{
    return thread_is_mutator(thread) && !is_dormant(thread);
}

static void summon_missing(enum wanted wanted)
{
    FOR_EACH_THREAD(thread)
        if (is_missing(thread) && (wanted == ALL_THREADS || load_relaxed(&thread->lagging)) &&
            (load_relaxed(&thread->kind) == THREAD_OWN || !thread_reap(thread)))
            summons_send(thread);
}

/* True once the thread is dormant or no mutator. Seeing that once is enough: it cannot get past waking. */
static bool await_thread(const struct thread *thread, struct wait *wait)
{
    for (;;) {
        const uint32_t answers = atomic_load(&pause_state.answers);
        if (!is_missing(thread))
            return true;
        const nanoseconds now = os_now();
        if (now >= wait->deadline)
            return false;
        if (now < wait->spin_until) {
            os_spin();
        } else if (now >= wait->next_summons) {
            summon_missing(wait->wanted);
            wait->next_summons = os_now() + ANSWER_POLL;
        } else {
            await_answer(answers, min_of(wait->next_summons, wait->deadline));
        }
    }
}

static bool gather_threads(nanoseconds deadline)
{
    struct wait wait = {.wanted = ALL_THREADS, .spin_until = os_now() + ANSWER_SPIN, .deadline = deadline};
    for (;;) {
        const uint32_t answers = atomic_load(&pause_state.answers);
        size_t dormant = 0;
        FOR_EACH_THREAD(thread) {
            if (!await_thread(thread, &wait))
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

/* Returns how many there are. */
static size_t note_laggards(bool gathered)
{
    size_t missing = 0;
    bool missed_tick = false;
    FOR_EACH_THREAD(thread) {
        const bool lagging = !gathered && is_missing(thread);
        if (lagging != load_relaxed(&thread->lagging)) {
            store_relaxed(&thread->lagging, lagging);
            missed_tick |= lagging && summons_awaits_tick(thread);
        }
        missing += lagging;
    }
    ticks.misses = gathered ? 0 : ticks.misses + missed_tick;
    /* Recent kernels tick at multiples of the period, on all processors at once. On others the aim is wasted. */
    const nanoseconds period = signal_tick_period();
    const bool aims = missed_tick && ticks.misses == MISSES_TO_AIM;
    ticks.aimed_at = aims ? ((os_now() + TICK_LEAD) / period + 1) * period : 0;
    return missing;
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
    const unsigned misses = ticks.misses;
    const size_t missing = note_laggards(gathered);
    if (gathered)
        return HOLD_DONE;
    finish(PAUSE_INVITING);
    stat_add(&stats.pause_retries, 1);
    const bool needs_more_ticks = ticks.misses > misses && ticks.misses >= MISSES_TO_WIDEN;
    return needs_more_ticks || missing > limits_processors() ? HOLD_CROWDED : HOLD_LAGGING;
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
    if (held) {
        store_relaxed(&stats.last_pause_ns, pause_state.length);
        summons_withdraw_all();
    } else {
        stat_add(&stats.pause_retries, 1);
    }
    return held;
}

void pause_cancel(void)
{
    finish(PAUSE_OPEN);
    stat_add(&stats.pause_retries, 1);
}

/* If the collector has been at work and has let the tick go by, it waits for the next however long that takes. */
static bool await_tick(nanoseconds deadline)
{
    const nanoseconds now = os_now(), period = signal_tick_period();
    const bool missed = now > ticks.aimed_at;
    const nanoseconds start = ticks.aimed_at + (missed ? (now - ticks.aimed_at) / period + 1 : 0) * period - TICK_LEAD;
    const bool in_reach = missed || start <= deadline;
    os_sleep(excess(in_reach ? start : deadline, now));
    return in_reach;
}

bool pause_await_laggards(nanoseconds deadline)
{
    if (ticks.aimed_at)
        return await_tick(deadline);
    struct wait wait = {.wanted = LAGGARDS, .deadline = deadline};
    FOR_EACH_THREAD(thread) {
        if (load_relaxed(&thread->lagging) && !await_thread(thread, &wait)) {
            /* It may have ended without our destructor, or lost its signal to another handler. */
            handshake_prepare();
            return false;
        }
    }
    return true;
}

void pause_stop_inviting(void)
{
    summons_withdraw_all();
    ticks.misses = 0;
    const uint32_t word = atomic_load(&pause_state.word);
    if (pause_stage_of(word) == PAUSE_INVITING) {
        atomic_store(&pause_state.word, pause_at_stage(word, PAUSE_OPEN));
        futex_wake_all(&pause_state.word);
    }
}
