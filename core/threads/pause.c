#include "core/threads/pause.h"

#include "core/base/settings.h"
#include "core/base/stats.h"
#include "core/os/limits.h"
#include "core/threads/handshake.h"
#include "core/threads/preemption.h"
#include "core/threads/safepoint.h"
#include "core/threads/summons.h"

/* Held threads ask to be woken this much early, at most a quarter of the budget: timers and wake-ups take time. */
#define WAKE_UP_TIME (200 * MICROSECOND)
/* How often the collector looks for threads that ended or went to sleep instead of answering. */
#define ANSWER_POLL (100 * MICROSECOND)
/* A thread that allocates on another core answers within this time, and is spared the summons. */
#define ANSWER_SPIN (20 * MICROSECOND)

/* Cycles in a row that one thread or another keeps from ending, before the operator is told. */
#define MOST_STALEMATES 5

/* Pauses in a row that busy threads miss before they are mustered. An invitation is enough for one such thread. */
#define MISSES_TO_MUSTER 2
/* A muster opens this part of the budget before its tick, and waits as long after it. */
#define MUSTER_PART 8
#define MUSTERS_PER_SERIES 8
/* Pre-empted threads may take turns at waiting, so the pause is put off for them only so often in a row. */
#define MOST_POSTPONEMENTS 4

static struct {
    unsigned misses;      /* pauses of this cycle that a busy thread has missed */
    size_t musters_left;  /* in the series */
    size_t turns;         /* ticks before each, for all to have run, if there are more threads than processors */
    bool in_series;       /* one has begun since the last pause that was complete, or that ended a series */
    bool mustered;        /* the last muster was complete, and its pause is still to come */
    bool awaits_laggards; /* no muster would bring those that missed the last pause */
} ticks;

static unsigned stalemates, postponements;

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

static void count_pause(nanoseconds length)
{
    pause_state.length = length;
    stat_add(&stats.pauses, 1);
    stat_add(&stats.total_pause_ns, length);
    atomic_raise(&stats.max_pause_ns, length);
}

/* Lets everyone go, and says whether they were all still held. */
static bool finish(enum pause_stage next)
{
    const uint32_t word = atomic_load(&pause_state.word);
    const bool held = pause_stage_of(atomic_exchange(&pause_state.word, pause_at_stage(word, next))) != PAUSE_OPEN;
    const nanoseconds now = os_now(), broken_at = atomic_load(&pause_state.broken_at);
    const bool futile = next == PAUSE_INVITING && !atomic_load(&pause_state.first_stop);
    futex_wake_all(&pause_state.word);
    count_pause(futile ? 0 : (!held && broken_at > pause_state.began ? broken_at : now) - pause_state.began);
    return held;
}

static nanoseconds longest_hold(nanoseconds budget)
{
    return budget - min_of(WAKE_UP_TIME, budget / 4);
}

static void set_invitation(nanoseconds from, nanoseconds length)
{
    atomic_store(&pause_state.invited_from, from);
    atomic_store(&pause_state.invited_for, length);
}

static void end_invitation(void)
{
    const uint32_t word = atomic_load(&pause_state.word);
    if (pause_stage_of(word) == PAUSE_INVITING) {
        atomic_store(&pause_state.word, pause_at_stage(word, PAUSE_OPEN));
        futex_wake_all(&pause_state.word);
    }
}

static void begin_stage(enum pause_stage stage)
{
    atomic_store(&pause_state.word, pause_at_stage(atomic_load(&pause_state.word), stage) + PAUSE_STAGES);
}

static void begin_series(void)
{
    size_t busy = 0;
    FOR_EACH_THREAD(thread) {
        thread->state_at_muster = atomic_load(&thread->state);
        busy += is_missing(thread);
    }
    const size_t processors = limits_processors();
    ticks.turns = busy > processors ? (busy + processors - 1) / processors : 0;
    ticks.musters_left = MUSTERS_PER_SERIES;
    ticks.in_series = true;
}

bool pause_needs_muster(void)
{
    if (ticks.in_series)
        return ticks.musters_left;
    bool needed = false;
    FOR_EACH_THREAD(thread)
        needed |= (thread->needs_tick || ticks.misses >= MISSES_TO_MUSTER) && is_missing(thread);
    if (!needed || !signal_tick_period() || !handshake_prepare())
        return false;
    begin_series();
    return true;
}

/* Recent kernels tick at multiples of the period, on all processors at once. On others a muster only waits longer. */
static nanoseconds next_tick(void)
{
    const nanoseconds period = signal_tick_period();
    return (os_now() / period + 1) * period;
}

nanoseconds pause_time_to_muster(nanoseconds budget)
{
    return excess(next_tick(), 4 * (budget / MUSTER_PART));
}

/* A thread that a tick has preempted gets that tick's signal as soon as it runs again. So when those on the processors
 * stop, the rest follow at once. False if a thread cannot be summoned. */
static bool call_muster(nanoseconds from, nanoseconds budget)
{
    end_invitation();
    bool reachable = true;
    FOR_EACH_THREAD(thread) {
        if (is_missing(thread))
            summons_send(thread);
        reachable &= !is_missing(thread) || !thread->summons.left_alone;
        store_relaxed(&thread->lagging, thread_is_mutator(thread) && summons_awaits_tick(thread));
    }
    set_invitation(from, longest_hold(budget));
    atomic_store(&pause_state.first_stop, 0);
    if (reachable)
        begin_stage(PAUSE_INVITING);
    return reachable;
}

static bool muster_is_complete(void)
{
    FOR_EACH_THREAD(thread)
        if (summons_awaits_tick(thread) && is_missing(thread))
            return false;
    return true;
}

/* Without polling, since a thread that the collector preempts has no signal waiting. */
static bool await_muster(nanoseconds tick, nanoseconds margin)
{
    for (;;) {
        const uint32_t answers = atomic_load(&pause_state.answers);
        if (muster_is_complete())
            return true;
        const nanoseconds first = atomic_load(&pause_state.first_stop);
        const nanoseconds deadline = (first ? max_of(first, tick) : tick + signal_tick_period()) + margin;
        if (os_now() >= deadline)
            return false;
        await_answer(answers, deadline);
    }
}

bool pause_muster(nanoseconds budget)
{
    const nanoseconds tick = next_tick() + ticks.turns * signal_tick_period(), margin = budget / MUSTER_PART;
    const bool called = call_muster(tick - margin, budget);
    ticks.musters_left = called ? ticks.musters_left - 1 : 0;
    ticks.mustered = called && await_muster(tick, margin);
    if (ticks.mustered)
        return true;
    const nanoseconds first = atomic_load(&pause_state.first_stop);
    end_invitation();
    if (first) {
        count_pause(min_of(os_now() - first, longest_hold(budget)));
        stat_add(&stats.pause_retries, 1);
    }
    return false;
}

/* Threads that were mustered are held already, unless they have tired of waiting. */
static void begin_holding(nanoseconds budget)
{
    const nanoseconds now = os_now(), first = atomic_load(&pause_state.first_stop);
    const bool continues = ticks.mustered && first && now < first + longest_hold(budget);
    if (!continues)
        atomic_store(&pause_state.first_stop, 0);
    pause_state.began = continues ? first : now;
    atomic_store(&pause_state.deadline, pause_state.began + longest_hold(budget));
    begin_stage(PAUSE_HOLDING);
}

static void note_gathering(void)
{
    FOR_EACH_THREAD(thread) {
        thread->needs_tick =
            (ticks.in_series || ticks.misses) && summons_awaits_tick(thread) && load_relaxed(&thread->context);
        if (load_relaxed(&thread->lagging))
            store_relaxed(&thread->lagging, false);
    }
    ticks.in_series = false;
    stalemates = 0;
}

/* A wider budget would not bring a thread that cannot be summoned, or that has never answered in a whole series. */
static enum hold_result note_laggards(void)
{
    size_t missing = 0;
    bool missed_tick = false, unreachable = false;
    const bool ends_series = ticks.in_series && !ticks.musters_left;
    FOR_EACH_THREAD(thread) {
        const bool lagging = is_missing(thread);
        if (lagging != load_relaxed(&thread->lagging))
            store_relaxed(&thread->lagging, lagging);
        missing += lagging;
        missed_tick |= lagging && summons_awaits_tick(thread);
        unreachable |= lagging && (thread->summons.failed ||
                                   (ends_series && atomic_load(&thread->state) == thread->state_at_muster));
    }
    ticks.misses += missed_tick;
    ticks.in_series &= !ends_series;
    ticks.awaits_laggards = unreachable || (!ticks.in_series && ticks.misses < MISSES_TO_MUSTER) || !missed_tick;
    return !unreachable && (ends_series || missing > limits_processors()) ? HOLD_CROWDED : HOLD_LAGGING;
}

static bool invite_preempted(void)
{
    if (ticks.mustered || postponements == MOST_POSTPONEMENTS || !preemption_find_laggards()) {
        postponements = 0;
        return false;
    }
    postponements++;
    ticks.awaits_laggards = true;
    set_invitation(0, settings.pause);
    begin_stage(PAUSE_INVITING);
    return true;
}

enum hold_result pause_hold(nanoseconds budget)
{
    if (!handshake_prepare())
        return HOLD_NO_CENSUS;
    if (invite_preempted())
        return HOLD_LAGGING;
    begin_holding(budget);
    ticks.mustered = false;
    /* With half of the budget gone there would be too little left to close in. */
    if (gather_threads(pause_state.began + budget / 2)) {
        note_gathering();
        return HOLD_DONE;
    }
    const enum hold_result result = note_laggards();
    set_invitation(0, settings.pause);
    finish(PAUSE_INVITING);
    stat_add(&stats.pause_retries, 1);
    if (result == HOLD_LAGGING)
        preemption_note_laggards();
    return result;
}

bool pause_make_firm(void)
{
    uint32_t word = atomic_load(&pause_state.word);
    return pause_stage_of(word) == PAUSE_FIRM ||
           (pause_stage_of(word) == PAUSE_HOLDING &&
            atomic_compare_exchange_strong(&pause_state.word, &word, pause_at_stage(word, PAUSE_FIRM)));
}

void pause_relax(nanoseconds extension)
{
    atomic_fetch_add(&pause_state.deadline, extension);
    atomic_store(&pause_state.word, pause_at_stage(atomic_load(&pause_state.word), PAUSE_HOLDING));
    futex_wake_all(&pause_state.word);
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

bool pause_await_laggards(nanoseconds deadline)
{
    if (!ticks.awaits_laggards)
        return true;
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

void pause_give_up(void)
{
    if (++stalemates < MOST_STALEMATES)
        return;
    const struct thread *culprit = NULL;
    FOR_EACH_THREAD(thread)
        if (is_missing(thread) && load_relaxed(&thread->lagging) && (!culprit || thread->summons.left_alone))
            culprit = thread;
    if (culprit)
        summons_report(culprit);
}

void pause_stop_inviting(void)
{
    summons_withdraw_all();
    ticks.misses = 0;
    ticks.in_series = ticks.mustered = false;
    end_invitation();
}
