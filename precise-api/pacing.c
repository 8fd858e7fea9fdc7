#include "precise-api/pacing.h"

#include "core/heap.h"
#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/settings.h"
#include "core/stats.h"
#include "core/thread.h"
#include "precise-api/cycle.h"
#include "precise-api/tracer.h"

#include <sched.h>

/* The room of a small heap, and the least that a limit can press it to. */
#define SMALL_ROOM (8 * MIB)
#define LEAST_ROOM (256 * KIB)
/* References that one step of help reads: a few microseconds' worth. */
#define ASSIST_SLOTS ((size_t)1024)
/* A large allocation takes a step for each of these, up to MOST_STEPS. */
#define BYTES_TO_A_STEP (4 * KIB)
#define MOST_STEPS 64
#define NEVER UINT64_MAX

/* All marks are values of `granted`. */
static struct {
    _Alignas(CACHE_LINE) _Atomic uint64_t granted;
    _Alignas(CACHE_LINE) _Atomic uint64_t trigger; /* asks for a cycle */
    _Atomic uint64_t overrun;                      /* the collector is not getting a processor */
    _Atomic uint64_t help_from;                    /* with nothing traced yet, threads help beyond this */
    _Atomic uint64_t earned;                       /* bytes of allocation for each 256 traced */
    uint64_t began, ended, goal;                   /* the collector's, as are the rest */
    size_t room, traced;
} pace = {.trigger = SMALL_ROOM / 2, .overrun = NEVER, .help_from = NEVER};

static size_t room_for(size_t traced)
{
    const size_t typed = load_relaxed(&stats.typed_heap_bytes);
    size_t left = excess(settings.heap_max, excess(heap_footprint(), typed) + traced);
    if (traced > SMALL_ROOM)
        left = min_of(left, min_of(limits_room(0), HEAP_CAPACITY) + excess(typed, traced));
    return max_of(min_of(max_of(traced, SMALL_ROOM), left / 4 * 3), LEAST_ROOM);
}

void pacing_init(void)
{
    pace.goal = pace.room = room_for(0);
    store_relaxed(&pace.trigger, settings.stress ? 0 : pace.room / 2);
    store_relaxed(&pace.overrun, 2 * pace.room);
}

uint64_t pacing_granted(void)
{
    return load_relaxed(&pace.granted);
}

size_t pacing_room(void)
{
    return pace.room;
}

void pacing_begin_marking(void)
{
    pace.began = pacing_granted();
    const size_t runway = clamp(excess(pace.goal, pace.began), pace.room / 4, pace.room / 2);
    store_relaxed(&pace.trigger, NEVER);
    store_relaxed(&pace.overrun, pace.began + runway + pace.room);
    /* A quarter is free, to cover the handshakes. */
    store_relaxed(&pace.earned, runway / 4 * 3 * 256 / max_of(pace.traced, LEAST_ROOM));
    store_relaxed(&pace.help_from, pace.began + runway / 4);
}

void pacing_end_marking(void)
{
    store_relaxed(&pace.help_from, NEVER);
    pace.ended = pacing_granted();
}

void pacing_end_cycle(size_t traced, size_t survived)
{
    pace.traced = traced;
    pace.room = room_for(traced);
    /* What was allocated while marking has survived, dead or not, and has used up some of the room. */
    pace.goal = pace.ended + excess(traced + pace.room, survived);
    const size_t lead = clamp(2 * (pace.ended - pace.began), pace.room / 4, pace.room / 2);
    store_relaxed(&pace.overrun, max_of(pace.goal, pace.ended) + pace.room);
    store_relaxed(&pace.trigger, max_of(excess(pace.goal, lead), pace.ended + 1));
}

void pacing_rearm(void)
{
    store_relaxed(&pace.help_from, NEVER);
    store_relaxed(&pace.trigger, min_of(load_relaxed(&pace.trigger), pacing_granted() + pace.room / 4));
}

static bool is_real_time(void)
{
    const long policy = kernel_call(SYS_sched_getscheduler, 0) & ~SCHED_RESET_ON_FORK;
    return policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_DEADLINE;
}

static bool is_ahead(uint64_t granted)
{
    const uint64_t from = load_relaxed(&pace.help_from);
    return granted > from && granted - from > tracer_progress() / 256 * load_relaxed(&pace.earned);
}

static bool crosses(uint64_t granted, size_t bytes, size_t power_of_two)
{
    return (granted ^ (granted - bytes)) >= power_of_two;
}

/* For a thread that is far ahead and finds nothing to help with. */
static void give_way(uint64_t granted, size_t bytes)
{
    if ((settings.stress || settings.verify) && crosses(granted, bytes, BLOCK_BYTES)) {
        /* These settings give the collector more work for each byte than it takes to allocate one. */
        static _Atomic uint32_t never_woken;
        const size_t ahead = excess(granted, load_relaxed(&pace.overrun));
        thread_wait(&never_woken, 0, os_now() + min_of(ahead / 32, MILLISECOND));
    } else if (crosses(granted, bytes, MIB) && !is_real_time()) {
        /* The collector, or a thread that it needs, may be waiting for a processor. */
        stat_add(&stats.assist_yields, 1);
        os_yield();
    }
}

static NO_INLINE void help(uint64_t granted, size_t bytes)
{
    /* Under slack scheduling a real-time thread leaves the work alone until memory is getting out of hand. */
    const bool overrun = granted > load_relaxed(&pace.overrun);
    if (settings.schedule == SCHEDULE_SLACK && !overrun && is_real_time())
        return;
    const nanoseconds began = os_now();
    size_t steps = 0;
    for (const size_t most = clamp(bytes / BYTES_TO_A_STEP, 1, MOST_STEPS);
         steps < most && tracer_assist(ASSIST_SLOTS);)
        steps++;
    if (steps) {
        stat_add(&stats.assists, steps);
        stat_add(&stats.assist_ns, os_now() - began);
    } else if (overrun) {
        give_way(granted, bytes);
    }
}

void pacing_charge(size_t bytes)
{
    const uint64_t granted = atomic_fetch_add_explicit(&pace.granted, bytes, memory_order_relaxed) + bytes;
    uint64_t trigger = load_relaxed(&pace.trigger);
    if (unlikely(granted >= trigger) && atomic_compare_exchange_strong(&pace.trigger, &trigger, granted + SMALL_ROOM))
        cycle_ask(false);
    if (unlikely(is_ahead(granted) || granted > load_relaxed(&pace.overrun)))
        help(granted, bytes);
}
