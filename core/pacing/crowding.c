#include "core/pacing/crowding.h"

#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/os/self.h"
#include "core/pacing/throttle.h"
#include "core/threads/dormancy.h"

#include <sched.h>

/* A thread runs for this long between two sleeps. Outside a proof nothing has to wait for it, and it switches less. */
#define TURN MILLISECOND
#define EASY_TURN (4 * TURN)
/* One that seldom needs a new span, as when write faults slow it, does not have to make up for more than this. */
#define LONGEST_TURN (16 * TURN)
#define COUNT_EVERY (10 * MILLISECOND)
#define SETTLING_POLL (2 * MILLISECOND)

static struct {
    _Atomic uint32_t claims;     /* advances with each; the threads sleep on it */
    _Atomic size_t wanted, left; /* quarters of a processor, for the collector and for the program */

    _Alignas(CACHE_LINE) _Atomic size_t asleep; /* threads that are giving way */
    _Atomic size_t busy;                        /* those and the awake ones, as last counted */
    _Atomic size_t most_busy;                   /* in this cycle; a thread that the pacer delays is not awake */
    _Atomic nanoseconds counted_at;
} crowd;

/* When the thread's turn began, by the clock and by its own processor time. */
static __thread struct {
    nanoseconds began, used;
    uint32_t claim;
} turn;

static size_t count_busy(nanoseconds now)
{
    if (excess(now, load_relaxed(&crowd.counted_at)) >= COUNT_EVERY) {
        store_relaxed(&crowd.counted_at, now);
        const size_t busy = threads_awake() + load_relaxed(&crowd.asleep);
        store_relaxed(&crowd.busy, busy);
        atomic_raise(&crowd.most_busy, busy);
    }
    return load_relaxed(&crowd.busy);
}

/* Would the scheduler give the collector less than it wants? */
static bool is_crowded(size_t busy)
{
    const size_t wanted = load_relaxed(&crowd.wanted);
    return wanted + load_relaxed(&crowd.left) < wanted * (busy + 1);
}

static bool is_real_time(void)
{
    const long policy = kernel_call(SYS_sched_getscheduler, 0) & ~(long)SCHED_RESET_ON_FORK;
    return policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_DEADLINE;
}

/* Each thread learns of a claim in its next turn. One that does not allocate never will. */
static void await_room(size_t processors)
{
    const nanoseconds deadline = os_now() + threads_awake() * TURN / processors;
    for (; threads_awake() > processors && os_now() < deadline; os_sleep(SETTLING_POLL)) {
    }
}

void crowding_claim(enum share share)
{
    const size_t processors = limits_processors(), all = processors * SHARE_WHOLE, wanted = min_of(share, all - 1);
    store_relaxed(&crowd.left, all - wanted);
    store_relaxed(&crowd.counted_at, 0);
    if (!load_relaxed(&crowd.wanted))
        store_relaxed(&crowd.most_busy, threads_awake());
    if (atomic_exchange(&crowd.wanted, wanted) > wanted)
        futex_bump(&crowd.claims);
    if (share == SHARE_WHOLE)
        await_room(processors);
}

void crowding_after_fork(void)
{
    store_relaxed(&crowd.wanted, 0);
    store_relaxed(&crowd.asleep, 0);
}

static void sleep_until(nanoseconds deadline, uint32_t claim)
{
    const nanoseconds began = os_now();
    atomic_fetch_add(&crowd.asleep, 1);
    thread_wait(&crowd.claims, claim, deadline);
    atomic_fetch_sub(&crowd.asleep, 1);
    throttle_count(began);
}

void crowding_give_way(void)
{
    const uint32_t claim = atomic_load(&crowd.claims);
    if (likely(!atomic_load(&crowd.wanted)))
        return;
    const nanoseconds now = os_now();
    const size_t busy = count_busy(now);
    const nanoseconds shortest = load_relaxed(&crowd.wanted) > SHARE_HALF ? TURN : EASY_TURN;
    if (!is_crowded(busy) || now < turn.began + shortest)
        return;
    /* The first turn is taken to be partly over, so that the threads do not all wake together. */
    const nanoseconds used = processor_time_of(0);
    const bool first = turn.claim != claim + 1;
    const nanoseconds length = first ? (hash_mix(0, now) >> 32) % shortest : min_of(used - turn.used, LONGEST_TURN);
    const nanoseconds next = (first ? now : turn.began) + length * busy * SHARE_WHOLE / load_relaxed(&crowd.left);
    if (next > now && !is_real_time() && !self_missed_fork())
        sleep_until(next, claim);
    turn.began = os_now();
    turn.used = used;
    turn.claim = claim + 1;
}

size_t crowding_depth(void)
{
    const size_t processors = (load_relaxed(&crowd.wanted) + load_relaxed(&crowd.left)) / SHARE_WHOLE;
    return max_of(load_relaxed(&crowd.most_busy) / max_of(processors, 1), 1);
}
