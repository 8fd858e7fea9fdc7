#include "core/crew.h"

#include "core/collector.h"
#include "core/heap.h"
#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/os/task.h"
#include "core/settings.h"
#include "core/stats.h"

#include <string.h>

#define MOST_MARKERS 8
/* Less than this is done sooner than another marker could wake. */
#define WORTH_SHARING 16
#define WORTH_SPLITTING (32 * KIB)
#define BATCHES_BETWEEN_LOOKS 64
#define HEAP_PER_MARKER (64 * MIB)

enum parcel_state { PARCEL_EMPTY, PARCEL_FULL, PARCEL_TAKEN };

struct member {
    struct task task;
    struct marker *_Atomic marker;
    _Atomic enum parcel_state state;
    size_t count;
};

static struct {
    _Atomic size_t hired;       /* members after the first that have a thread */
    _Atomic size_t outstanding; /* markers at work and full parcels */
    _Atomic size_t idle;
    _Atomic uint32_t news; /* advances when a parcel is filled, the work ends or the crew must go */
    _Atomic bool dismissed;
    void (*chore)(void); /* the leader's */
    struct member members[MOST_MARKERS];
} crew;

static void offer(struct member *self)
{
    struct marker *marker = load_relaxed(&self->marker);
    if (!load_relaxed(&crew.idle) || atomic_load(&self->state) != PARCEL_EMPTY || !marker_backlog(marker))
        return;
    struct range *oldest = &marker_items(marker)[marker->bottom];
    if (range_bytes(*oldest) >= WORTH_SPLITTING) {
        const uintptr_t middle = oldest->start + range_bytes(*oldest) / 2;
        marker->parcel[0] = (struct range){middle, oldest->end};
        self->count = 1;
        oldest->end = middle + ADDRESS_BYTES - 1;
    } else if (marker_backlog(marker) >= WORTH_SHARING) {
        self->count = min_of(marker_backlog(marker) / 2, MARKER_PARCEL_RANGES);
        memcpy(marker->parcel, oldest, self->count * sizeof *oldest);
        marker->bottom += self->count;
    } else {
        return;
    }
    atomic_fetch_add(&crew.outstanding, 1);
    atomic_store(&self->state, PARCEL_FULL);
    futex_bump(&crew.news);
}

/* The parcel's unit of `outstanding` passes to the thief. */
static bool steal(struct member *self)
{
    for (struct member *victim = crew.members; victim <= crew.members + atomic_load(&crew.hired); victim++) {
        enum parcel_state full = PARCEL_FULL;
        if (!atomic_compare_exchange_strong(&victim->state, &full, PARCEL_TAKEN))
            continue;
        for (size_t i = 0; i < victim->count; i++)
            marker_push(load_relaxed(&self->marker), load_relaxed(&victim->marker)->parcel[i]);
        atomic_store(&victim->state, PARCEL_EMPTY);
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
        if (self == crew.members && crew.chore)
            crew.chore();
    }
    if (atomic_fetch_sub(&crew.outstanding, 1) == 1 && self != crew.members)
        futex_bump(&crew.news);
}

/* Steals and works: the leader until marking is over, the others until they are dismissed. */
static void serve(struct member *self)
{
    for (;;) {
        const uint32_t news = atomic_load(&crew.news);
        if (steal(self)) {
            work(self);
            continue;
        }
        if (self == crew.members ? !atomic_load(&crew.outstanding) : atomic_load(&crew.dismissed))
            return;
        atomic_fetch_add(&crew.idle, 1);
        futex_wait(&crew.news, news, FOREVER);
        atomic_fetch_sub(&crew.idle, 1);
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

struct marker *crew_leader(void)
{
    return marker_of(crew.members);
}

void crew_hire(size_t heap_bytes)
{
    const size_t wanted =
        settings.markers ? settings.markers : min_of(limits_processors() / 2, heap_bytes / HEAP_PER_MARKER);
    for (size_t index; (index = atomic_load(&crew.hired) + 1) < min_of(wanted, MOST_MARKERS);) {
        struct member *member = &crew.members[index];
        if (!marker_of(member))
            return;
        crew_leader()->shared = marker_of(member)->shared = true;
        member->task.body = member_main;
        if (task_start(&member->task, &heap.stacks) != 0)
            return;
        atomic_store(&crew.hired, index);
    }
}

void crew_dismiss(void)
{
    atomic_store(&crew.dismissed, true);
    futex_bump(&crew.news);
    for (size_t index = 1; index <= atomic_load(&crew.hired); index++)
        while (!task_is_gone(&crew.members[index].task))
            os_sleep(20 * MICROSECOND);
    crew_forget();
}

void crew_forget(void)
{
    crew.chore = NULL;
    store_relaxed(&crew.hired, 0);
    store_relaxed(&crew.outstanding, 0);
    store_relaxed(&crew.idle, 0);
    store_relaxed(&crew.dismissed, false);
    for (struct member *member = crew.members; member < crew.members + MOST_MARKERS; member++) {
        struct marker *marker = load_relaxed(&member->marker);
        if (!marker)
            break;
        store_relaxed(&member->state, PARCEL_EMPTY);
        store_relaxed(&marker->guard_seen, MARKER_NOT_READING);
        marker->shared = false;
    }
}

size_t crew_size(void)
{
    return atomic_load(&crew.hired);
}

bool crew_has_thread(pid_t tid)
{
    for (size_t index = 1; index <= crew_size(); index++)
        if (atomic_load(&crew.members[index].task.tid) == tid)
            return true;
    return false;
}

static void drain_stacks(void)
{
    atomic_fetch_add(&crew.outstanding, 1);
    work(crew.members);
    serve(crew.members);
}

static void rescan_and_drain(struct range_visitor *visitor, struct range black)
{
    (void)visitor;
    marker_push(crew_leader(), black);
    drain_stacks();
}

bool crew_drain(void)
{
    drain_stacks();
    /* What overflowed is marked and unscanned. Each pass scans at least one more cell than the last. */
    while (atomic_exchange(&marking.overflowed, false) && !atomic_load(&marking.failed))
        heap_visit_black(heap_range(), &(struct range_visitor){rescan_and_drain});
    return !atomic_load(&marking.failed);
}

bool crew_drain_with(void (*chore)(void))
{
    crew.chore = chore;
    const bool drained = crew_drain();
    crew.chore = NULL;
    return drained;
}

void crew_reset(void)
{
    for (struct member *member = crew.members; member < crew.members + MOST_MARKERS && load_relaxed(&member->marker);
         member++)
        marker_reset(load_relaxed(&member->marker));
    atomic_store(&marking.overflowed, false);
    atomic_store(&marking.failed, false);
}

bool crew_has_seen(uint64_t generation)
{
    for (const struct member *member = crew.members; member < crew.members + MOST_MARKERS; member++) {
        const struct marker *marker = atomic_load(&member->marker);
        if (marker && atomic_load(&marker->guard_seen) < generation)
            return false;
    }
    return true;
}
