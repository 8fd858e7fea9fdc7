#include "precise-api/collector/pacing.h"

#include "core/base/settings.h"
#include "core/os/limits.h"
#include "core/os/placement.h"
#include "core/threads/dormancy.h"
#include "precise-api/collector/requests.h"
#include "precise-api/collector/tracer.h"

#include <sched.h>

#define ROOM_PERCENT 150
/* The room of a small heap, and the least that a limit can press it to. */
#define SMALL_ROOM (8 * MIB)
#define LEAST_ROOM (256 * KIB)
/* References that one step of help reads: a few microseconds' worth. */
#define ASSIST_SLOTS ((size_t)1024)
/* A large allocation takes a step for each of these, up to MOST_STEPS. */
#define BYTES_TO_A_STEP (4 * KIB)
#define MOST_STEPS 64
/* Being ahead by less is not worth a time slice. */
#define LEAST_TO_YIELD (16 * MIB)
/* Whoever allocates across a multiple of this, a power of two, counts as a thread that allocates. */
#define PLACEMENT_SAMPLE MIB
/* The collector stands back for a nap at a time, while threads allocate fast enough to use up their room in HORIZON,
 * and are not ahead by this part of it. */
#define STANDING_LEAD_PART 8
#define STANDING_NAP (500 * MICROSECOND)
#define HORIZON SECOND
/* If they are too slow, it works for this long before it tries again. */
#define WORKING_SPELL (2 * MILLISECOND)
#define NEVER UINT64_MAX

/* Allocation is on schedule while `granted` is below `due` plus what the tracing so far has earned. */
static struct {
    _Alignas(CACHE_LINE) _Atomic uint64_t granted;
    _Alignas(CACHE_LINE) _Atomic uint64_t trigger; /* the value of `granted` that asks for a cycle */
    _Atomic uint64_t due;
    _Atomic uint64_t earned; /* bytes of allocation for each 256 traced; 0 unless marking */
    _Atomic size_t room;
    _Atomic bool crowded;        /* the collector may stand back in this marking */
    uint64_t began, ended, goal; /* the collector's; values of `granted` */
    size_t traced;
    nanoseconds works_until;
    _Atomic unsigned room_percent;
} pace = {.room_percent = ROOM_PERCENT};

static size_t room_for(size_t traced)
{
    const size_t typed = load_relaxed(&stats.typed_heap_bytes);
    size_t left = excess(heap_limit(), excess(heap_footprint(), typed) + traced);
    if (traced > SMALL_ROOM)
        left = min_of(left, min_of(limits_room(0), HEAP_CAPACITY) + excess(typed, traced));
    return max_of(min_of(max_of(traced / 100 * load_relaxed(&pace.room_percent), SMALL_ROOM), left / 4 * 3),
                  LEAST_ROOM);
}

void pacing_init(void)
{
    pace.goal = room_for(0);
    store_relaxed(&pace.room, pace.goal);
    store_relaxed(&pace.due, pace.goal);
    store_relaxed(&pace.trigger, settings.stress ? 0 : pace.goal / 2);
}

void pacing_set_growth(unsigned percent)
{
    store_relaxed(&pace.room_percent, percent);
}

uint64_t pacing_granted(void)
{
    return load_relaxed(&pace.granted);
}

size_t pacing_room(void)
{
    return load_relaxed(&pace.room);
}

void pacing_begin_marking(void)
{
    const bool crowded = placement_review(threads_awake());
    store_relaxed(&pace.crowded, crowded && settings.schedule != SCHEDULE_SLACK && !settings.stress);
    pace.began = pacing_granted();
    const size_t runway = clamp(excess(pace.goal, pace.began), pacing_room() / 4, pacing_room() / 2);
    store_relaxed(&pace.trigger, NEVER);
    /* A quarter is free, to cover the handshakes. */
    store_relaxed(&pace.due, pace.began + runway / 4);
    store_relaxed(&pace.earned, runway / 4 * 3 * 256 / max_of(pace.traced, LEAST_ROOM));
}

static size_t ahead_of_schedule(uint64_t granted)
{
    const size_t beyond = excess(granted, load_relaxed(&pace.due));
    return beyond ? excess(beyond, tracer_progress() / 256 * load_relaxed(&pace.earned)) : 0;
}

bool pacing_stand_back(void)
{
    if (!load_relaxed(&pace.crowded))
        return false;
    const uint64_t granted = pacing_granted();
    const nanoseconds began = os_now();
    if (began < pace.works_until || precise_cycle_is_awaited() ||
        ahead_of_schedule(granted) > pacing_room() / STANDING_LEAD_PART)
        return false;
    os_sleep(STANDING_NAP);
    if (pacing_granted() - granted < pacing_room() / (HORIZON / STANDING_NAP))
        pace.works_until = os_now() + WORKING_SPELL;
    return true;
}

void pacing_end_marking(void)
{
    store_relaxed(&pace.crowded, false);
    pace.ended = pacing_granted();
    store_relaxed(&pace.due, pace.ended);
    store_relaxed(&pace.earned, 0);
}

void pacing_end_cycle(size_t traced, size_t survived)
{
    const size_t room = room_for(traced);
    pace.traced = traced;
    store_relaxed(&pace.room, room);
    /* What was allocated while marking has survived, dead or not, and has used up some of the room. */
    pace.goal = pace.ended + excess(traced + room, survived);
    const size_t lead = clamp(2 * (pace.ended - pace.began), room / 4, room / 2);
    store_relaxed(&pace.due, pace.goal);
    store_relaxed(&pace.trigger, max_of(excess(pace.goal, lead), pace.ended + 1));
}

void pacing_rearm(void)
{
    store_relaxed(&pace.trigger, min_of(load_relaxed(&pace.trigger), pacing_granted() + pacing_room() / 4));
}

bool pacing_is_real_time(void)
{
    const long policy = kernel_call(SYS_sched_getscheduler, 0) & ~SCHED_RESET_ON_FORK;
    return policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_DEADLINE;
}

/* For a thread that is far ahead and finds nothing to help with. */
static void give_way(size_t ahead)
{
    if (pacing_is_real_time())
        return;
    if ((settings.stress || settings.verify) && ahead > pacing_room()) {
        /* These settings give the collector more work for each byte than it takes to allocate one. */
        thread_nap(min_of((ahead - pacing_room()) / 128, MILLISECOND));
    } else if (ahead > LEAST_TO_YIELD) {
        /* The collector, or a thread whose answer or packet it needs, may be waiting for a processor. */
        stat_add(&stats.assist_yields, 1);
        os_yield();
    }
}

/* How far ahead a real-time thread leaves the work alone: under slack scheduling until memory is getting out of hand,
 * and otherwise for as long as the collector may merely have been standing back. */
static size_t real_time_lead(void)
{
    if (settings.schedule == SCHEDULE_SLACK)
        return 2 * pacing_room();
    return load_relaxed(&pace.crowded) ? 2 * (pacing_room() / STANDING_LEAD_PART) : 0;
}

static NO_INLINE void help(size_t ahead, size_t bytes)
{
    if (ahead < real_time_lead() && pacing_is_real_time())
        return;
    const nanoseconds began = os_now();
    const size_t most = clamp(bytes / BYTES_TO_A_STEP, 1, MOST_STEPS);
    size_t steps = 0;
    while (steps < most && tracer_assist(ASSIST_SLOTS))
        steps++;
    if (steps) {
        stat_add(&stats.assists, steps);
        stat_add(&stats.assist_ns, os_now() - began);
    } else if (ahead > pacing_room() / 4) {
        give_way(ahead);
    }
}

void pacing_charge(size_t bytes)
{
    const uint64_t granted = atomic_fetch_add_explicit(&pace.granted, bytes, memory_order_relaxed) + bytes;
    if ((granted ^ (granted - bytes)) >= PLACEMENT_SAMPLE)
        placement_note_allocation();
    uint64_t trigger = load_relaxed(&pace.trigger);
    if (unlikely(granted >= trigger) && atomic_compare_exchange_strong(&pace.trigger, &trigger, granted + SMALL_ROOM))
        precise_cycle_ask(false);
    const size_t ahead = ahead_of_schedule(granted);
    if (unlikely(ahead))
        help(ahead, bytes);
}

/* More than a cycle's room would only put the schedule out of every thread's reach. */
void pacing_charge_external(size_t bytes)
{
    pacing_charge(min_of(bytes, pacing_room()));
}

void pacing_charge_malloc_growth(void)
{
    static _Atomic size_t last;
    const size_t now = excess(load_relaxed(&stats.heap_bytes), load_relaxed(&stats.typed_heap_bytes)) + 1;
    const size_t before = load_relaxed(&last) == now ? now : atomic_exchange(&last, now);
    if (before && now > before)
        pacing_charge_external(now - before);
}
