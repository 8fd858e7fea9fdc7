#include "core/trace/markers.h"

#include "core/base/settings.h"
#include "core/heap/heap.h"
#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/threads/collector_thread.h"

#include <string.h>

#define MOST_MARKERS (1 + MOST_HELPERS)
/* Less than this is done sooner than another marker could wake. */
#define WORTH_SHARING 16
#define WORTH_SPLITTING (32 * KIB)
#define BATCHES_BETWEEN_LOOKS 64
#define HEAP_PER_MARKER (64 * MIB)

enum packet_state { PACKET_EMPTY, PACKET_FULL, PACKET_TAKEN };

struct member {
    struct task task;
    struct marker *_Atomic marker;
    _Atomic enum packet_state state;
    size_t count;
};

static struct {

    _Atomic size_t outstanding; /* markers at work and full packets */
    _Atomic size_t idle;
    _Atomic uint32_t news; /* advances when a packet is filled, the work ends or the helpers must go */
    _Atomic bool dismissed;
    void (*chore)(void); /* the leader's */
    struct member members[MOST_MARKERS];
} pool;

static void offer(struct member *self)
{
    struct marker *marker = load_relaxed(&self->marker);
    if (!load_relaxed(&pool.idle) || atomic_load(&self->state) != PACKET_EMPTY || !marker_backlog(marker))
        return;
    struct range *oldest = &marker_items(marker)[marker->bottom];
    if (range_bytes(*oldest) >= WORTH_SPLITTING) {
        const uintptr_t middle = oldest->start + range_bytes(*oldest) / 2;
        marker->packet[0] = (struct range){middle, oldest->end};
        self->count = 1;
        oldest->end = middle + ADDRESS_BYTES - 1;
    } else if (marker_backlog(marker) >= WORTH_SHARING) {
        self->count = min_of(marker_backlog(marker) / 2, MARKER_PACKET_RANGES);
        memcpy(marker->packet, oldest, self->count * sizeof *oldest);
        marker->bottom += self->count;
    } else {
        return;
    }
    atomic_fetch_add(&pool.outstanding, 1);
    atomic_store(&self->state, PACKET_FULL);
    futex_bump(&pool.news);
}

/* The packet's unit of `outstanding` passes to the thief. */
static bool steal(struct member *self)
{
    for (struct member *victim = pool.members; victim <= pool.members + collector_helper_count(); victim++) {
        enum packet_state full = PACKET_FULL;
        if (!atomic_compare_exchange_strong(&victim->state, &full, PACKET_TAKEN))
            continue;
        for (size_t i = 0; i < victim->count; i++)
            marker_push(load_relaxed(&self->marker), load_relaxed(&victim->marker)->packet[i]);
        atomic_store(&victim->state, PACKET_EMPTY);
        stat_add(&stats.marker_steals, victim != self);
        return true;
    }
    return false;
}

static void work(struct member *self)
{
    struct marker *marker = load_relaxed(&self->marker);
    while (marker_backlog(marker)) {
        if (collector_is_interrupted()) {
            atomic_store(&marking.failed, true);
            marker_reset(marker);
        }
        marker_work(marker, BATCHES_BETWEEN_LOOKS);
        if (marker->shared)
            offer(self);
        if (self == pool.members && pool.chore)
            pool.chore();
    }
    if (atomic_fetch_sub(&pool.outstanding, 1) == 1 && self != pool.members)
        futex_bump(&pool.news);
}

/* Steals and works: the leader until marking is over, the others until they are dismissed. */
static void serve(struct member *self)
{
    for (;;) {
        const uint32_t news = atomic_load(&pool.news);
        if (steal(self)) {
            work(self);
            continue;
        }
        if (self == pool.members ? !atomic_load(&pool.outstanding) : atomic_load(&pool.dismissed))
            return;
        atomic_fetch_add(&pool.idle, 1);
        futex_wait(&pool.news, news, FOREVER);
        atomic_fetch_sub(&pool.idle, 1);
    }
}

static void member_main(struct task *task)
{
    task_settle("rtgc-marker");
    serve((struct member *)task);
}

static struct marker *marker_of(struct member *member)
{
    if (!load_relaxed(&member->marker))
        atomic_store(&member->marker, marker_create());
    return load_relaxed(&member->marker);
}

struct marker *markers_leader(void)
{
    return marker_of(pool.members);
}

static void start_helpers(size_t heap_bytes)
{
    const size_t wanted =
        settings.markers ? settings.markers : min_of(limits_processors() / 2, heap_bytes / HEAP_PER_MARKER);
    for (size_t index; (index = collector_helper_count() + 1) < min_of(wanted, MOST_MARKERS);) {
        struct member *member = &pool.members[index];
        if (!marker_of(member))
            return;
        markers_leader()->shared = marker_of(member)->shared = true;
        member->task.body = member_main;
        if (task_start(&member->task, &heap.stacks) != 0)
            return;
        collector_add_helper(&member->task);
    }
}

void markers_start(struct plan plan, size_t heap_bytes)
{
    start_helpers(heap_bytes);
    markers_follow(plan);
}

void markers_follow(struct plan plan)
{
    for (size_t index = 0; index <= collector_helper_count(); index++)
        load_relaxed(&pool.members[index].marker)->plan = plan;
}

void markers_stop(void)
{
    atomic_store(&pool.dismissed, true);
    futex_bump(&pool.news);
    for (size_t index = 1; index <= collector_helper_count(); index++)
        while (!task_is_gone(&pool.members[index].task))
            os_sleep(20 * MICROSECOND);
    markers_forget();
}

void markers_forget(void)
{
    pool.chore = NULL;
    collector_forget_helpers();
    store_relaxed(&pool.outstanding, 0);
    store_relaxed(&pool.idle, 0);
    store_relaxed(&pool.dismissed, false);
    for (struct member *member = pool.members; member < pool.members + MOST_MARKERS; member++) {
        struct marker *marker = load_relaxed(&member->marker);
        if (!marker)
            break;
        store_relaxed(&member->state, PACKET_EMPTY);
        store_relaxed(&marker->guard_seen, MARKER_NOT_READING);
        marker->shared = false;
    }
}

static void drain_stacks(void)
{
    atomic_fetch_add(&pool.outstanding, 1);
    work(pool.members);
    serve(pool.members);
}

static void rescan_and_drain(struct range_visitor *visitor, struct range black)
{
    (void)visitor;
    marker_push(markers_leader(), black);
    drain_stacks();
}

bool markers_drain(void)
{
    drain_stacks();
    /* What overflowed is marked and unscanned. Each pass scans at least one more cell than the last. */
    while (atomic_exchange(&marking.overflowed, false) && !atomic_load(&marking.failed))
        heap_visit_black(markers_leader()->plan, heap_range(), &(struct range_visitor){rescan_and_drain});
    return !atomic_load(&marking.failed);
}

bool markers_drain_with(void (*chore)(void))
{
    pool.chore = chore;
    const bool drained = markers_drain();
    pool.chore = NULL;
    return drained;
}

size_t markers_scanned(void)
{
    size_t bytes = 0;
    for (size_t index = 0; index <= collector_helper_count(); index++)
        bytes += load_relaxed(&pool.members[index].marker)->scanned;
    return bytes;
}

void markers_reset(void)
{
    for (struct member *member = pool.members; member < pool.members + MOST_MARKERS && load_relaxed(&member->marker);
         member++)
        marker_reset(load_relaxed(&member->marker));
    atomic_store(&marking.overflowed, false);
    atomic_store(&marking.failed, false);
}

bool markers_have_seen(uint64_t generation)
{
    for (const struct member *member = pool.members; member < pool.members + MOST_MARKERS; member++) {
        const struct marker *marker = atomic_load(&member->marker);
        if (marker && atomic_load(&marker->guard_seen) < generation)
            return false;
    }
    return true;
}
