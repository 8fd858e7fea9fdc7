#include "core/cycle/pacer.h"

#include "core/base/settings.h"
#include "core/cycle/crowding.h"
#include "core/cycle/throttle.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/trial.h"
#include "core/os/limits.h"
#include "core/os/self.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/starvation.h"

/* Below this a program gets no collector thread. At it the thread starts, learns the limits and takes over purging. */
#define THREAD_FROM (32 * MIB)
#define LEAST_HEADROOM (96 * MIB)
/* Tags and witnesses take the difference. */
#define LEAST_HEADROOM_WITH_TAGS (80 * MIB)
#define HEADROOM_PERCENT 56
/* As parts of the headroom: the growth from a look to its sift, and during the search for an alibi. */
#define PROBATION_PART 8
#define SEARCH_PART 8
#define SEARCH_NANOSECONDS_PER_KIB 1500
/* About how many a trial takes. */
#define TRIAL_LOOKS 6
/* Growth from one survey to the next. */
#define LEAST_SURVEY_STEP (48 * MIB)
#define SURVEY_STEP_PERCENT 25
/* Less garbage than this is not worth a cycle. */
#define LEAST_GARBAGE MIB
#define GARBAGE_SHARE 24
/* A guess, until a trace has been timed. */
#define FIRST_NANOSECONDS_PER_KIB 500

/* One delay is this long for each byte that the thread added, at most, within these bounds. */
#define DELAY_PER_BYTE 12
#define SHORTEST_DELAY (20 * MICROSECOND)
#define LONGEST_DELAY (4 * MILLISECOND)
#define LONGEST_DELAY_PER_SPAN MILLISECOND
/* It doubles each time that a trace which runs long sees its whole allowance, or this much, once more. */
#define LEAST_OVERRUN (24 * MIB)
#define MOST_OVERRUNS 3

#define LONGEST_HALT SECOND

static struct {
    /* The collector's own. */
    size_t trigger, live, room;
    size_t used_at_begin, survivors;
    size_t untouched;                              /* allocated bytes that have no pages, and so earn no headroom */
    size_t kept;                                   /* garbage that counts as live */
    nanoseconds cycle_began, traced_for;           /* the second is set if a search follows the trace */
    size_t look_growth;                            /* during the last look */
    uint64_t nanoseconds_per_kib[CYCLE_CHECK + 1]; /* by kind */
    size_t patience;                               /* as in struct tally */
    bool leaking, wants_sift;

    /* Read by every slow path. */
    _Alignas(CACHE_LINE) _Atomic size_t alarm; /* whoever finds this much in use wakes the collector */
    _Atomic size_t slow_from;                  /* no thread is slowed below this */
    _Atomic size_t halt_from; /* threads wait here for a late trace to begin or, near a limit, to end */
    _Atomic size_t allowance; /* growth beyond that which a trace of the expected length may see */
    _Atomic size_t overrun;   /* the delays double for each so much beyond it */
    _Atomic nanoseconds began, expected;
    _Atomic bool hurry;
} pacer;

size_t pacer_used(void)
{
    size_t used = 0;
    for (enum space space = 0; space < SPACE_COUNT; space++)
        if (space_tracing(space) != TRACE_ROOT)
            used += space_used(space);
    return used;
}

static void stop_slowing(void)
{
    atomic_store(&pacer.slow_from, SIZE_MAX);
    atomic_store(&pacer.halt_from, SIZE_MAX);
    store_relaxed(&pacer.hurry, false);
}

void pacer_init(void)
{
    store_relaxed(&pacer.overrun, LEAST_OVERRUN);
    store_relaxed(&heap.ceiling, SIZE_MAX);
    stop_slowing();
    if (settings.schedule != SCHEDULE_SLACK)
        store_relaxed(&pacer.halt_from, THREAD_FROM + LEAST_HEADROOM / 2);
    store_relaxed(&pacer.alarm, settings.stress ? 0 : min_of(THREAD_FROM, settings.heap_max / 8));
}

void pacer_after_fork(void)
{
    stop_slowing();
    crowding_after_fork();
    pacer_rearm();
}

void pacer_rearm(void)
{
    const size_t step = min_of(THREAD_FROM / 4, settings.heap_max / 32);
    atomic_store(&pacer.alarm, settings.stress ? 0 : max_of(pacer_used() + step, 4 * step));
}

/* Even over the expected length of the trace; if that passes, a quarter more for each doubling of the time. */
static size_t growth_allowed_by(nanoseconds elapsed)
{
    const size_t allowance = load_relaxed(&pacer.allowance);
    /* In 1024ths of the expected length. */
    const uint64_t progress = elapsed * 1024 / max_of(load_relaxed(&pacer.expected), 1);
    if (progress <= 1024)
        return allowance / 1024 * progress;
    const unsigned doublings = 53 - (unsigned)__builtin_clzll(progress);
    return allowance + allowance / 4096 * (1024 * doublings + (progress >> doublings) - 1024);
}

/* A suspension is brief, but the program may spend most of its time in them. One cannot end while its own thread waits.
 */
static bool collector_can_help(void)
{
    return (collector_is_running() || (collector_is_interrupted() && reclaiming_is_on())) &&
           !collector_is_suspended_by_caller() && !self_missed_fork();
}

/* Short delays do not bound the growth during a trace that runs long, and past a cgroup's limit the process is killed.
 */
static void halt_near_limit(void)
{
    for (nanoseconds waited = 0;
         pacer_used() > atomic_load(&pacer.halt_from) && waited < LONGEST_HALT && collector_can_help();
         waited += LONGEST_DELAY_PER_SPAN)
        throttle(LONGEST_DELAY_PER_SPAN);
}

static void slow_down(size_t used, size_t growth)
{
    const size_t over = excess(used, atomic_load(&pacer.slow_from));
    const bool hurry = load_relaxed(&pacer.hurry);
    if (!over && !hurry)
        return;
    const nanoseconds now = os_now();
    const size_t ahead = excess(over, growth_allowed_by(excess(now, load_relaxed(&pacer.began))));
    if ((!ahead && !hurry) || !collector_can_help())
        return;
    /* In a crowd, a thread waits that much longer for a processor anyway. */
    const nanoseconds longest =
        crowding_depth() *
        min_of(growth * DELAY_PER_BYTE, growth < 4 * LARGEST_CELL ? LONGEST_DELAY_PER_SPAN : LONGEST_DELAY);
    const nanoseconds needed = ahead / KIB * load_relaxed(&pacer.expected) / (load_relaxed(&pacer.allowance) / KIB + 1);
    const uint64_t overruns = min_of(ahead / load_relaxed(&pacer.overrun), MOST_OVERRUNS);
    const nanoseconds delay = overruns ? longest << overruns : hurry ? longest / 2 : min_of(needed, longest);
    throttle(max_of(delay, SHORTEST_DELAY));
}

void pacer_poll_idle(void)
{
    if (!collector_is_running())
        heap_tick();
    else if (load_relaxed(&heap.growing))
        collector_rouse();
}

void pacer_poll(size_t growth)
{
    thread_poll();
    crowding_give_way();
    pacer_poll_idle();
    const size_t used = pacer_used() + growth;
    if (used >= THREAD_FROM || collector_is_running())
        reclaiming_matters();
    if (used >= load_relaxed(&pacer.alarm) && atomic_exchange(&pacer.alarm, SIZE_MAX) != SIZE_MAX &&
        !self_is_sandboxed()) {
        starvation_note_work();
        collector_wake();
    }
    if (growth) {
        halt_near_limit();
        slow_down(used, growth);
    }
}

/* The most that the swept spaces can hold before some limit is reached, with a margin for fragmentation. */
static void learn_room(void)
{
    const size_t footprint = heap_footprint(), used = pacer_used();
    const size_t spare =
        min_of(limits_room(excess(atomic_load(&heap.size), footprint)), excess(heap_limit(), footprint));
    const size_t typed = space_used(SPACE_TYPED);
    pacer.untouched = excess(used, limits_resident());
    store_relaxed(&heap.ceiling, spare > HEAP_CAPACITY ? SIZE_MAX : (footprint + spare) / 8 * 7);
    pacer.room = spare > HEAP_CAPACITY ? SIZE_MAX : max_of(excess(footprint + spare, typed), used) / 8 * 7;
}

static size_t halt_point(size_t used)
{
    return max_of(pacer.room, used + pacer.room / 64);
}

static size_t within_room(size_t step, size_t from)
{
    return min_of(step, max_of(excess(pacer.room, from), pacer.room / 32));
}

static size_t least_headroom(void)
{
    return trial_decides() ? LEAST_HEADROOM_WITH_TAGS : LEAST_HEADROOM;
}

static size_t whole_headroom(void)
{
    return max_of(excess(pacer.live, pacer.untouched + pacer.kept) / 100 * HEADROOM_PERCENT, least_headroom());
}

/* Garbage that must be kept uses up to three quarters of it, or half of a large one. Each cycle reads that too, so it
 * earns a little of its own. */
static size_t headroom(void)
{
    const size_t whole = whole_headroom();
    const size_t taken = min_of(pacer.kept, max_of(LEAST_HEADROOM_WITH_TAGS / 4 * 3, whole / 2));
    return within_room(max_of(whole - taken, pacer.kept / 4), pacer.live);
}

size_t pacer_headroom(void)
{
    return within_room(whole_headroom(), excess(pacer.live, pacer.kept));
}

static enum cycle_kind next_kind(void)
{
    if ((pacer.wants_sift || settings.stress) && trial_awaits_sift())
        return CYCLE_SIFT;
    return trial_is_settled() ? CYCLE_GLANCE : CYCLE_FULL;
}

size_t pacer_live(void)
{
    return pacer.survivors ? pacer.live : pacer_used();
}

size_t pacer_room(void)
{
    return pacer.room;
}

static size_t survey_step(size_t used)
{
    return within_room(3 * max_of(excess(used, pacer.untouched) / 100 * SURVEY_STEP_PERCENT, LEAST_SURVEY_STEP), used) /
           3;
}

static size_t least_garbage(size_t live)
{
    return max_of(min_of(LEAST_GARBAGE, pacer.room / 64), min_of(live, excess(pacer.room, live)) / GARBAGE_SHARE);
}

/* The first survey may begin one. */
static bool trial_is_on(void)
{
    return pacer.patience || (trial_decides() && !pacer.cycle_began);
}

static bool headroom_is_spent(size_t used)
{
    return pacer.leaking && used > pacer.live + whole_headroom();
}

static void halt_at(size_t used)
{
    atomic_store(&pacer.halt_from, min_of(atomic_load(&pacer.halt_from), used));
}

/* Delays hardly slow a leak of very large blocks, and a look frees nothing to make up for that. */
static void bound_growth(size_t used)
{
    size_t growth = whole_headroom() / (headroom_is_spent(used) ? 4 : 2);
    /* Under a limit there must be room left for the rest of the trial's looks. */
    growth = min_of(growth, max_of(excess(pacer.room, used) / TRIAL_LOOKS, pacer.room / 32));
    halt_at(used + growth);
}

enum cycle_kind pacer_due(void)
{
    if (!reclaiming_is_on()) {
        stop_slowing();
        return CYCLE_NONE;
    }
    if (settings.stress)
        return next_kind();
    /* The closing pause would hold a real-time thread. */
    if (settings.schedule == SCHEDULE_SLACK) {
        stop_slowing();
        return CYCLE_NONE;
    }
    if (!pacer.trigger) {
        learn_room();
        /* A trial takes several looks, so it starts sooner. */
        pacer.trigger = trial_decides() ? min_of(survey_step(0), THREAD_FROM) : survey_step(0);
    }
    atomic_store(&pacer.alarm, pacer.trigger);
    if (pacer_used() < pacer.trigger) {
        stop_slowing();
        /* This thread may be slow to wake, and nothing slows the program until it has. */
        atomic_store(&pacer.halt_from, min_of(halt_point(pacer.trigger), pacer.trigger + headroom() / 2));
        if (trial_is_on())
            bound_growth(pacer.trigger);
        return CYCLE_NONE;
    }
    atomic_store(&pacer.alarm, SIZE_MAX);
    return pacer.leaking ? next_kind() : CYCLE_SURVEY;
}

/* From `from` on, threads are slowed so that the heap grows by about `allowance` in the expected time. */
static void allow_growth(size_t from, size_t allowance, size_t overrun, nanoseconds expected)
{
    store_relaxed(&pacer.began, os_now());
    store_relaxed(&pacer.expected, expected);
    store_relaxed(&pacer.allowance, allowance);
    store_relaxed(&pacer.overrun, overrun);
    atomic_store(&pacer.slow_from, from);
}

/* In nanoseconds for each KiB. A kind that has not been timed yet goes by the survey. */
static uint64_t expected_pace(enum cycle_kind kind)
{
    const uint64_t survey = pacer.nanoseconds_per_kib[CYCLE_SURVEY];
    if (pacer.nanoseconds_per_kib[kind])
        return pacer.nanoseconds_per_kib[kind];
    return !survey ? FIRST_NANOSECONDS_PER_KIB : kind == CYCLE_FULL ? 2 * survey : survey;
}

void pacer_begin(enum cycle_kind kind)
{
    learn_room();
    const size_t used = pacer.used_at_begin = pacer_used();
    const bool on_trial = trial_is_on();
    /* A leak may have begun unnoticed, and what it adds until two more cycles are over decides the peak. */
    size_t allowance = survey_step(used) / 2, free_growth = min_of(allowance, LEAST_SURVEY_STEP / 2);
    if (pacer.leaking) {
        allowance = clamp(excess(pacer.live + headroom(), used), headroom() / 8, headroom() / 2);
        if (pacer.patience)
            allowance = min_of(allowance, pacer.patience);
        free_growth = allowance / 16;
        allowance -= free_growth;
    }
    allow_growth(used + free_growth, allowance, max_of(allowance, LEAST_OVERRUN),
                 max_of(pacer.leaking ? pacer.live : used, 4 * MIB) / KIB * expected_pace(kind));
    pacer.cycle_began = os_now();
    pacer.traced_for = 0;
    /* Not by `used` alone, with which a leak would creep up a little in each cycle. */
    atomic_store(&pacer.halt_from, halt_point(pacer.leaking ? min_of(used, pacer.survivors) : used));
    /* A thread may wait for the whole cycle. Outside a trial that is acceptable only in a small heap. */
    const bool is_small = pacer.leaking && whole_headroom() == least_headroom();
    if (on_trial || (is_small && headroom_is_spent(used)))
        bound_growth(used);
    else if (is_small)
        halt_at(used + whole_headroom());
}

void pacer_begin_search(void)
{
    const size_t used = pacer_used(), allowance = whole_headroom() / SEARCH_PART;
    const nanoseconds expected = used / KIB * SEARCH_NANOSECONDS_PER_KIB;
    allow_growth(used, allowance, allowance / 2, expected);
    atomic_store(&pacer.halt_from, halt_point(used));
    bound_growth(used);
    /* The next look is unlikely to have a search. */
    pacer.traced_for = os_now() - pacer.cycle_began;
}

void pacer_hurry(void)
{
    store_relaxed(&pacer.hurry, true);
}

static void learn_from_trace(struct tally tally, enum cycle_kind kind, size_t growth)
{
    const size_t garbage = tally.probation + tally.reclaimed;
    /* Of what was allocated during the trace, about half is marked though it has died, or has replaced what has. */
    pacer.live = excess(tally.live, kind != CYCLE_SURVEY ? min_of(growth, garbage) / 2 : 0);
    pacer.kept = tally.kept;
    pacer.look_growth = growth;
    /* A trial takes several looks, so it starts on less. */
    pacer.wants_sift = garbage >= least_garbage(kind == CYCLE_SURVEY && trial_decides() ? tally.live / 4 : tally.live);
    /* A survey could not tell new garbage from what is being kept. */
    pacer.leaking = pacer.wants_sift || tally.patience || (trial_decides() && tally.kept >= least_garbage(tally.live));
    /* After a survey, the look is the first of a trial. */
    pacer.patience = kind == CYCLE_SURVEY && trial_decides() ? headroom() / PROBATION_PART : tally.patience;
    pacer.survivors = tally.live + tally.probation;
}

/* How much the heap may grow before the next cycle begins, if a cycle sees `growth`. */
static size_t step_to_next_cycle(size_t used, size_t growth)
{
    const size_t left = excess(pacer.live + headroom(), used), probation = headroom() / PROBATION_PART;
    if (!trial_decides() && !pacer.patience) {
        /* Before anything has been reclaimed, a program that hides pointers gets longer to show it. */
        const size_t least = headroom() / (load_relaxed(&stats.reclaimed_bytes) ? 128 : 8);
        return max_of(excess(min_of(headroom() / 2, left), growth + growth / 4), least);
    }
    const size_t step = next_kind() == CYCLE_SIFT ? min_of(probation, excess(left, growth))
                                                  : excess(left, probation + growth + pacer.look_growth);
    return max_of(pacer.patience ? min_of(step, excess(pacer.patience, growth)) : step, headroom() / 128);
}

void pacer_end(struct tally tally, enum cycle_kind kind)
{
    const size_t used = pacer_used(), growth = excess(used + tally.reclaimed, pacer.used_at_begin);
    pacer.nanoseconds_per_kib[kind] = (pacer.traced_for ? pacer.traced_for : os_now() - pacer.cycle_began) /
                                      (max_of(kind == CYCLE_SIFT ? pacer.live : tally.live, 4 * MIB) / KIB);
    if (kind != CYCLE_SIFT)
        learn_from_trace(tally, kind, growth);
    store_relaxed(&pacer.hurry, false);
    if (!pacer.leaking)
        pacer.trigger = used + survey_step(used);
    else if (kind == CYCLE_SURVEY)
        pacer.trigger = 1;
    else
        pacer.trigger = min_of(used + step_to_next_cycle(used, growth), max_of(pacer.room, pacer.survivors));
}

void pacer_give_up(void)
{
    stop_slowing();
    pacer.trigger = pacer_used() + (collector_is_interrupted() ? 0 : survey_step(0) / 4);
    /* The trace is still due, and nothing else slows the program until it has begun again. */
    if (collector_is_interrupted() && reclaiming_is_on() && settings.schedule != SCHEDULE_SLACK)
        atomic_store(&pacer.halt_from, pacer.trigger + headroom() / 8);
}
