#include "core/cycle/pacer.h"

#include "core/base/settings.h"
#include "core/heap/reclaiming.h"
#include "core/os/self.h"
#include "core/pacing/brake.h"
#include "core/pacing/crowding.h"
#include "core/pacing/headroom.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/starvation.h"
#include "core/trial/trial.h"

/* Below this a program gets no collector thread. At it the thread starts, learns the limits and takes over purging. */
#define THREAD_FROM (32 * MIB)
/* One that has run for long enough to afford a survey gets it from here. */
#define EARLY_THREAD_FROM (20 * MIB)

/* Growth from one survey to the next. */
#define LEAST_SURVEY_STEP (48 * MIB)
#define SURVEY_STEP_PERCENT 25
/* This part of the heap will do, once the collector has rested for this long, and so many times the last survey. */
#define EARLY_SURVEY_PART 16
#define LEAST_REST (500 * MILLISECOND)
#define RESTS_PER_SURVEY 8

/* As parts of the headroom: the growth from a look to its sift, and during the search for an alibi. */
#define PROBATION_PART 8
#define SEARCH_PART 8
#define SEARCH_NANOSECONDS_PER_KIB 1500
/* Cycles are never closer together than this part of it. */
#define LEAST_STEP_PART 128
/* Or than this part of the room, once that is used up. Threads halt further on. */
#define IDLE_STEP_PART 256
/* About how many a trial takes, and the turnovers from one to the next if there is room. */
#define TRIAL_LOOKS 6
#define TURNOVERS_PER_LOOK 3
/* Less garbage than this is not worth a cycle. */
#define LEAST_GARBAGE MIB
#define GARBAGE_SHARE 24
/* The rate of a leak is taken to fall by at most this part from one trace to the next. */
#define RATE_DECAY_PART 8
/* Growth by this part of the headroom during one trace is taken for a leak's. */
#define BURST_PART 6
/* Frees are booked only as their span changes state. The headroom allows for this part of the heap to be such cells,
 * but in a heap that has been thinned out they are many more. */
#define UNBOOKED_PART 8
/* A guess, until a trace has been timed. */
#define FIRST_NANOSECONDS_PER_KIB 500
/* The delays double each time that a trace which runs long sees its whole allowance, or this much, once more. */
#define LEAST_OVERRUN (24 * MIB)

/* An amount at some time; of bytes in use, unless it says otherwise. */
struct level {
    size_t bytes;
    nanoseconds at;
};

static struct {
    /* The collector's own. */
    size_t trigger;
    size_t counted_trigger;    /* the same by swept_bytes_counted; 0 if the first will do */
    struct level early;        /* a survey is also due once both of these have been reached */
    struct level began, ended; /* of the last cycle */
    size_t survivors;
    size_t unbooked;                               /* free cells that still count as in use, beyond the usual part */
    size_t look_growth;                            /* during the last look */
    struct level leaked;                           /* all garbage so far, as the last trace began */
    size_t leak_rate;                              /* in bytes for each second */
    nanoseconds traced_for;                        /* set if a search follows the trace */
    uint64_t nanoseconds_per_kib[CYCLE_CHECK + 1]; /* by kind */
    size_t patience;                               /* as in struct tally */
    bool leaking, wants_sift;

    /* Read by every slow path. */
    _Alignas(CACHE_LINE) _Atomic size_t alarm; /* whoever finds this much in use wakes the collector */
    _Atomic nanoseconds early_thread_at;       /* FOREVER once it has been woken */
} pacer;

static struct level level_now(void)
{
    return (struct level){swept_bytes(), os_now()};
}

void pacer_init(void)
{
    store_relaxed(&heap.ceiling, SIZE_MAX);
    if (settings.schedule != SCHEDULE_SLACK)
        brake_halt_at(THREAD_FROM + LEAST_HEADROOM / 2);
    store_relaxed(&pacer.alarm, settings.stress ? 0 : min_of(THREAD_FROM, settings.heap_max / 8));
    pacer.leaked.at = os_now();
    pacer.early = (struct level){EARLY_THREAD_FROM, pacer.leaked.at + LEAST_REST};
    store_relaxed(&pacer.early_thread_at, pacer.early.at);
}

void pacer_after_fork(void)
{
    brake_release();
    crowding_after_fork();
    pacer_rearm();
    store_relaxed(&pacer.early_thread_at, FOREVER);
}

void pacer_rearm(void)
{
    const size_t step = min_of(THREAD_FROM / 4, settings.heap_max / 32);
    atomic_store(&pacer.alarm, settings.stress ? 0 : max_of(swept_bytes() + step, 4 * step));
}

void pacer_poll_idle(void)
{
    if (!collector_is_running())
        heap_tick();
    else if (load_relaxed(&heap.growing))
        collector_rouse();
}

static bool takes_alarm(size_t used)
{
    const nanoseconds early = load_relaxed(&pacer.early_thread_at);
    const bool rings =
        used >= load_relaxed(&pacer.alarm) || (used >= EARLY_THREAD_FROM && early != FOREVER && os_now() >= early);
    if (rings && early != FOREVER)
        store_relaxed(&pacer.early_thread_at, FOREVER);
    return rings && atomic_exchange(&pacer.alarm, SIZE_MAX) != SIZE_MAX;
}

void pacer_poll(size_t growth)
{
    thread_poll();
    crowding_give_way();
    pacer_poll_idle();
    const size_t used = swept_bytes() + growth;
    if (used >= THREAD_FROM || collector_is_running())
        reclaiming_matters();
    if (takes_alarm(used) && !self_is_sandboxed()) {
        starvation_note_work();
        collector_wake();
    }
    if (growth)
        brake_apply(used, growth);
}

static size_t halt_point(size_t used)
{
    return max_of(headroom.room, used + headroom.room / 64);
}

static enum cycle_kind next_kind(void)
{
    if ((pacer.wants_sift || settings.stress) && trial_awaits_sift())
        return CYCLE_SIFT;
    return trial_is_settled() ? CYCLE_GLANCE : CYCLE_FULL;
}

size_t pacer_live(void)
{
    return pacer.survivors ? headroom.live : swept_bytes();
}

static size_t survey_step(size_t used)
{
    const size_t step = max_of(excess(used, headroom.untouched) / 100 * SURVEY_STEP_PERCENT, LEAST_SURVEY_STEP);
    return headroom_within_room(3 * step, used) / 3;
}

static size_t least_garbage(size_t live)
{
    return max_of(min_of(LEAST_GARBAGE, headroom.room / 64), min_of(live, excess(headroom.room, live)) / GARBAGE_SHARE);
}

/* The first survey may begin one. */
static bool trial_is_on(void)
{
    return pacer.patience || (trial_decides() && !pacer.began.at);
}

static bool headroom_is_spent(size_t used)
{
    return pacer.leaking && used > headroom.live + pacer.unbooked + headroom_whole();
}

/* Delays hardly slow a leak of very large blocks, and a look frees nothing to make up for that. A large heap's
 * cycles are long to wait for, so it may grow further. */
static void bound_growth(size_t used)
{
    const size_t part = headroom_is_least() ? 2 : 1;
    size_t growth = headroom_whole() / (headroom_is_spent(used) ? 2 * part : part);
    /* Under a limit there must be room left for the rest of the trial's looks. */
    growth = min_of(growth, max_of(excess(headroom.room, used) / TRIAL_LOOKS, headroom.room / 32));
    brake_halt_by(used + growth);
}

static bool survey_is_affordable(struct level now)
{
    return !pacer.leaking && now.bytes >= pacer.early.bytes && now.at >= pacer.early.at;
}

/* Once a sweep has thinned the spans out, the booked level rises with each allocation, and no free brings it down until
 * they are full again. So a slow leak's next cycle waits for the cells to be really there. */
static void recount(size_t used)
{
    const size_t counted = swept_bytes_counted(), missing = excess(pacer.counted_trigger, counted);
    pacer.unbooked = excess(used - used / UNBOOKED_PART, counted);
    if (missing > headroom_aim() / PROBATION_PART)
        pacer.trigger = min_of(used + missing, max_of(headroom.room, pacer.trigger));
}

enum cycle_kind pacer_due(void)
{
    /* Under the slack schedule the closing pause would hold a real-time thread. */
    if (!reclaiming_is_on() || (settings.schedule == SCHEDULE_SLACK && !settings.stress)) {
        brake_release();
        return CYCLE_NONE;
    }
    if (settings.stress)
        return next_kind();
    if (!pacer.trigger) {
        headroom_learn_limits();
        /* A trial takes several looks, so it starts sooner. */
        pacer.trigger = trial_decides() ? min_of(survey_step(0), THREAD_FROM) : survey_step(0);
    }
    const struct level now = level_now();
    if (now.bytes >= pacer.trigger && pacer.counted_trigger)
        recount(now.bytes);
    atomic_store(&pacer.alarm, pacer.trigger);
    if (now.bytes < pacer.trigger && !survey_is_affordable(now)) {
        brake_release();
        /* This thread may be slow to wake, and nothing slows the program until it has. */
        brake_halt_at(min_of(halt_point(pacer.trigger), pacer.trigger + headroom_bound() / 2));
        if (trial_is_on())
            bound_growth(pacer.trigger);
        return CYCLE_NONE;
    }
    atomic_store(&pacer.alarm, SIZE_MAX);
    return pacer.leaking ? next_kind() : CYCLE_SURVEY;
}

/* A kind that has not been timed yet goes by the survey. */
static nanoseconds expected_length(enum cycle_kind kind, size_t bytes)
{
    const uint64_t survey = pacer.nanoseconds_per_kib[CYCLE_SURVEY];
    const uint64_t guess = !survey ? FIRST_NANOSECONDS_PER_KIB : kind == CYCLE_FULL ? 2 * survey : survey;
    return max_of(bytes, 4 * MIB) / KIB * (pacer.nanoseconds_per_kib[kind] ? pacer.nanoseconds_per_kib[kind] : guess);
}

/* A leak may have begun unnoticed, and what it adds until two more cycles are over decides the peak. */
static struct growth_limit limit_for_survey(enum cycle_kind kind, size_t used)
{
    const size_t allowance = survey_step(used) / 2;
    return (struct growth_limit){used + min_of(allowance, LEAST_SURVEY_STEP / 2), allowance,
                                 max_of(allowance, LEAST_OVERRUN), expected_length(kind, used)};
}

static struct growth_limit limit_for_leak(enum cycle_kind kind, size_t used)
{
    const size_t bound = headroom_bound();
    size_t allowance = clamp(excess(headroom.live + pacer.unbooked + bound, used), bound / 8, bound / 2);
    if (pacer.patience && !headroom_is_ample())
        allowance = min_of(allowance, pacer.patience);
    const size_t free_growth = allowance / (headroom_is_ample() ? 2 : 16);
    return (struct growth_limit){used + free_growth, allowance - free_growth,
                                 max_of(allowance - free_growth, LEAST_OVERRUN), expected_length(kind, headroom.live)};
}

void pacer_begin(enum cycle_kind kind)
{
    headroom_learn_limits();
    const bool on_trial = trial_is_on();
    pacer.began = level_now();
    const size_t used = pacer.began.bytes;
    pacer.traced_for = pacer.counted_trigger = 0;
    brake_limit_growth(pacer.leaking ? limit_for_leak(kind, used) : limit_for_survey(kind, used));
    /* Not by `used` alone, with which a leak would creep up a little in each cycle. */
    brake_halt_at(halt_point(pacer.leaking ? min_of(used, pacer.survivors) : used));
    /* A thread may wait for the whole cycle. Outside a trial that is acceptable only in a small heap. */
    const bool is_small = pacer.leaking && headroom_is_least();
    if (on_trial || (is_small && headroom_is_spent(used)))
        bound_growth(used);
    else if (is_small)
        brake_halt_by(used + headroom_whole());
}

void pacer_begin_search(size_t in_question)
{
    const size_t used = swept_bytes(), allowance = headroom_whole() / SEARCH_PART;
    const size_t left = excess(headroom_trial_bound(), in_question + 2 * allowance);
    const size_t free_growth = headroom_is_ample() ? min_of(left, headroom_whole() / 2) : 0;
    brake_limit_growth(
        (struct growth_limit){used + free_growth, allowance, allowance / 4, used / KIB * SEARCH_NANOSECONDS_PER_KIB});
    brake_halt_at(halt_point(used));
    bound_growth(used);
    /* The next look is unlikely to have a search. */
    pacer.traced_for = os_now() - pacer.began.at;
}

/* From the start of a batch's first cycle to the end of its second, with no rest between them. */
static nanoseconds batch_length(void)
{
    if (!trial_decides())
        return 2 * expected_length(CYCLE_FULL, headroom.live);
    const enum cycle_kind sift = pacer.nanoseconds_per_kib[CYCLE_SIFT] ? CYCLE_SIFT : CYCLE_SURVEY;
    return expected_length(CYCLE_GLANCE, headroom.live) + expected_length(sift, headroom.live);
}

/* In bytes for each second. */
static size_t rate_between(struct level from, struct level to)
{
    return excess(to.bytes, from.bytes) / KIB * (SECOND / MICROSECOND) / (excess(to.at, from.at) / MICROSECOND + 1) *
           KIB;
}

/* Cycles slow the program, so one low rate is not believed at once. A leak that has only just begun shows in the growth
 * during the trace, which is otherwise too uneven to go by. */
static size_t learn_leak_rate(struct tally tally, size_t growth)
{
    const struct level leaked = {tally.probation + tally.kept + load_relaxed(&stats.reclaimed_bytes), pacer.began.at};
    pacer.leak_rate = max_of(rate_between(pacer.leaked, leaked), pacer.leak_rate - pacer.leak_rate / RATE_DECAY_PART);
    pacer.leaked = leaked;
    const struct level grown = {pacer.began.bytes + growth, pacer.ended.at};
    return max_of(pacer.leak_rate, growth > headroom_whole() / BURST_PART ? rate_between(pacer.began, grown) : 0);
}

static size_t turnover_at(size_t rate)
{
    return min_of(rate / KIB * (batch_length() / MICROSECOND) / (SECOND / MICROSECOND) * KIB, HEAP_CAPACITY);
}

/* With time to spare a trial takes no more looks than it needs, unless they are cheap. */
static size_t patience_after(struct tally tally, enum cycle_kind kind)
{
    if (kind == CYCLE_SURVEY && trial_decides())
        return headroom_bound() / PROBATION_PART;
    if (!tally.patience || !headroom_is_ample())
        return tally.patience;
    return max_of(tally.patience, min_of(TURNOVERS_PER_LOOK * headroom.turnover, headroom_bound() / TRIAL_LOOKS));
}

static void learn_from_trace(struct tally tally, enum cycle_kind kind, size_t growth)
{
    const size_t garbage = tally.probation + tally.reclaimed;
    /* Of what was allocated during the trace, about half is marked though it has died, or has replaced what has. */
    headroom.live = excess(tally.live, kind != CYCLE_SURVEY ? min_of(growth, garbage) / 2 : 0);
    if (kind != CYCLE_SURVEY)
        headroom.live =
            min_of(headroom.live, excess(pacer.ended.bytes, tally.probation + headroom_young_large_bytes()));
    headroom.kept = tally.kept;
    headroom.turnover = turnover_at(learn_leak_rate(tally, growth));
    pacer.unbooked =
        excess(pacer.ended.bytes - pacer.ended.bytes / UNBOOKED_PART, tally.live + tally.probation + growth);
    pacer.look_growth = growth;
    /* A trial takes several looks, so it starts on less. */
    pacer.wants_sift = garbage >= least_garbage(kind == CYCLE_SURVEY && trial_decides() ? tally.live / 4 : tally.live);
    /* A survey could not tell new garbage from what is being kept. */
    pacer.leaking = pacer.wants_sift || tally.patience || (trial_decides() && tally.kept >= least_garbage(tally.live));
    pacer.patience = patience_after(tally, kind);
    pacer.survivors = tally.live + tally.probation;
}

/* How much the heap may grow before the next cycle begins, and stay within the bound, if a cycle sees `growth`. */
static size_t step_within_bound(size_t used, size_t growth)
{
    const size_t bound = headroom_bound(), left = excess(headroom.live + pacer.unbooked + bound, used);
    if (!trial_decides() && !pacer.patience)
        return excess(min_of(bound / 2, left), growth + growth / 4);
    const size_t probation = bound / PROBATION_PART;
    const size_t step = next_kind() == CYCLE_SIFT ? min_of(probation, excess(left, growth))
                                                  : excess(left, probation + growth + pacer.look_growth);
    return pacer.patience ? min_of(step, excess(pacer.patience, headroom_is_ample() ? 0 : growth)) : step;
}

/* It does not go by the level, which also counts the free cells in nearly full spans. */
static size_t step_to_aim(void)
{
    const size_t aim = headroom_aim(), probation = aim / PROBATION_PART;
    if (aim == headroom_bound())
        return SIZE_MAX;
    if (!trial_decides())
        return excess(aim, headroom.turnover) / 2;
    return next_kind() == CYCLE_SIFT ? probation : excess(aim, probation + headroom.turnover);
}

static size_t step_to_next_cycle(size_t used, size_t growth)
{
    /* Before anything has been reclaimed, a program that hides pointers gets longer to show it. */
    const bool is_first = !trial_decides() && !pacer.patience && !load_relaxed(&stats.reclaimed_bytes);
    return max_of(min_of(step_within_bound(used, growth), step_to_aim()),
                  headroom_bound() / (is_first ? PROBATION_PART : LEAST_STEP_PART));
}

/* At a limit, cycles follow each other at once only while the next can free something. */
static size_t latest_trigger(size_t used)
{
    const bool frees = trial_decides() ? next_kind() == CYCLE_SIFT : pacer.wants_sift;
    return max_of(max_of(headroom.room, pacer.survivors), frees ? 0 : used + headroom.room / IDLE_STEP_PART);
}

/* What the bitmaps should hold as a slow leak's next batch begins. */
static size_t counted_aim(void)
{
    const size_t aim = headroom_aim();
    return min_of(swept_bytes_counted() + aim, headroom.live + headroom_bound()) - aim / PROBATION_PART -
           min_of(headroom.turnover, aim / 2);
}

void pacer_end(struct tally tally, enum cycle_kind kind)
{
    const struct level now = pacer.ended = level_now();
    const size_t used = now.bytes, growth = excess(used + tally.reclaimed, pacer.began.bytes);
    const nanoseconds length = pacer.traced_for ? pacer.traced_for : now.at - pacer.began.at;
    pacer.nanoseconds_per_kib[kind] = length / (max_of(kind == CYCLE_SIFT ? headroom.live : tally.live, 4 * MIB) / KIB);
    if (kind != CYCLE_SIFT)
        learn_from_trace(tally, kind, growth);
    brake_hurry(false);
    pacer.early = (struct level){used + max_of(used / EARLY_SURVEY_PART, LEAST_GARBAGE),
                                 now.at + max_of(RESTS_PER_SURVEY * length, LEAST_REST)};
    if (!pacer.leaking)
        pacer.trigger = used + survey_step(used);
    else if (kind == CYCLE_SURVEY)
        pacer.trigger = 1;
    else
        pacer.trigger = min_of(used + step_to_next_cycle(used, growth), latest_trigger(used));
    if (kind == CYCLE_SIFT && pacer.leaking && !pacer.patience && headroom_is_ample())
        pacer.counted_trigger = counted_aim();
}

void pacer_give_up(void)
{
    brake_release();
    pacer.trigger = swept_bytes() + (collector_is_interrupted() ? 0 : survey_step(0) / 4);
    pacer.early.bytes = pacer.trigger;
    /* The trace is still due, and nothing else slows the program until it has begun again. */
    if (collector_is_interrupted() && reclaiming_is_on() && settings.schedule != SCHEDULE_SLACK)
        brake_halt_at(pacer.trigger + headroom_bound() / 8);
}
