#include "precise-api/collector/stacks.h"

#include "core/base/stats.h"
#include "core/threads/ragged.h"
#include "core/threads/stack_map.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/race_point.h"

#include <rtgc.h>
#include <string.h>

/* A function may change its stack arguments, which lie beyond its own frame. */
#define ARGUMENT_BYTES ((size_t)512)
#define MOST_LOCALS 32
#define MOST_IN_GROUP 256
#define GROUPS_IN_SUMMARY 64
#define SUMMARY_WORDS 1024

__thread rtgc_frame_list_ rtgc_frames_;

static const struct stack_scan *_Atomic current_scan;
static _Atomic nanoseconds longest_scan;
static uintptr_t collector_words[SUMMARY_WORDS];

struct group {
    const rtgc_frame_ *youngest, *oldest; /* NULL if there is no group, and its segment is the rest of the stack */
    const rtgc_frame_ *next;
    uintptr_t end;
};

/* What a scan has found and not yet reported. With no room it reports at once, which at worst reports too much. */
struct summary {
    const struct stack_scan *scan;
    uintptr_t *words;
    size_t count, room;
};

static bool fits(struct range stack, uintptr_t address, size_t bytes)
{
    return address % sizeof(uintptr_t) == 0 && range_has(stack, address) && bytes <= stack.end - address;
}

/* The end of the record's machine frame, or 0 if it is no sound record in `stack`. The collector may be reading what
 * the thread is overwriting, and a jump that we did not see leaves dead records in the list. */
static uintptr_t frame_end(const rtgc_frame_ *frame, struct range stack)
{
    if (!fits(stack, (uintptr_t)frame, sizeof *frame))
        return 0;
    const uintptr_t return_address = (uintptr_t)__atomic_load_n(&frame->base, __ATOMIC_RELAXED) + sizeof(uintptr_t);
    const bool sound = return_address > (uintptr_t)frame && fits(stack, return_address, sizeof(uintptr_t)) &&
                       (*(const uintptr_t *)return_address ^ (uintptr_t)frame) == frame->seal;
    return sound ? return_address + sizeof(uintptr_t) : 0;
}

/* The group that starts at `first`, in `stack`, which is the part not yet scanned. */
static struct group group_at(const rtgc_frame_ *first, struct range stack)
{
    const uintptr_t end = frame_end(first, stack);
    if (!end)
        return (struct group){NULL, NULL, first, stack.end};
    struct group group = {first, first, __atomic_load_n(&first->older, __ATOMIC_RELAXED), end};
    for (size_t size = 1; size < MOST_IN_GROUP && frame_end(group.next, stack) == end; size++) {
        group.oldest = group.next;
        group.next = __atomic_load_n(&group.next->older, __ATOMIC_RELAXED);
    }
    return group;
}

struct locals {
    reference_slot *const *slots;
    size_t count;
};

static struct locals locals_of(const rtgc_frame_ *frame, struct range stack)
{
    const size_t count = min_of(__atomic_load_n(&frame->count, __ATOMIC_RELAXED), MOST_LOCALS);
    const bool readable = fits(stack, (uintptr_t)frame, sizeof *frame + count * sizeof(uintptr_t));
    return (struct locals){(reference_slot *const *)(frame + 1), readable ? count : 0};
}

static const rtgc_frame_ *next_in_group(const rtgc_frame_ *frame, const struct group *group, struct range stack)
{
    const rtgc_frame_ *older = __atomic_load_n(&frame->older, __ATOMIC_RELAXED);
    return frame != group->oldest && fits(stack, (uintptr_t)older, sizeof *older) ? older : NULL;
}

static bool is_named(uintptr_t address, const struct group *group, struct range stack)
{
    const rtgc_frame_ *frame = group->youngest;
    for (size_t size = 0; frame && size < MOST_IN_GROUP; size++, frame = next_in_group(frame, group, stack)) {
        const struct locals locals = locals_of(frame, stack);
        for (size_t i = 0; i < locals.count; i++)
            if ((uintptr_t)locals.slots[i] == address)
                return true;
    }
    return false;
}

static void report(struct summary *summary)
{
    for (size_t i = 0; i < summary->count; i++)
        summary->scan->found(summary->words[i]);
    summary->count = 0;
}

static void summarise(struct summary *summary, struct range part, const struct group *group, struct range stack)
{
    const uintptr_t base = heap.base;
    const size_t size = atomic_load(&heap.size);
    for (uintptr_t at = align_up(part.start, sizeof at); at + sizeof at <= part.end; at += sizeof at) {
        const uintptr_t word = load_relaxed((const _Atomic uintptr_t *)at);
        if (likely(word - base >= size) || (summary->scan->skips_named && is_named(at, group, stack)))
            continue;
        if (summary->count < summary->room)
            summary->words[summary->count++] = word;
        else
            summary->scan->found(word);
    }
}

/* Summarises up to `most` groups from the one at `first`, and takes their segments off `stack`. Returns the last. */
static struct group summarise_groups(struct summary *summary, const rtgc_frame_ *first, struct range *stack,
                                     size_t most, _Atomic uint64_t *counter)
{
    struct group group;
    size_t count = 0;
    do {
        group = group_at(first, *stack);
        summarise(summary, (struct range){stack->start, group.end}, &group, *stack);
        stack->start = group.end;
        first = group.next;
    } while (group.oldest && ++count < most);
    if (!summary->scan->skips_named)
        summarise(summary, range_clip(range_of(stack->start, ARGUMENT_BYTES), *stack), &group, *stack);
    stat_add(counter, count);
    return group;
}

struct loose_scanner {
    struct range_visitor visitor;
    struct summary *summary;
};

static void scan_loose(struct range_visitor *visitor, struct range part)
{
    summarise(((struct loose_scanner *)visitor)->summary, part, &(struct group){0}, part);
}

/* Scans the registers, and any stack in use but the thread's own. Returns the live part of that, which may be empty. */
static struct range scan_off_stack(struct summary *summary, const struct thread *thread)
{
    struct loose_scanner scanner = {{scan_loose}, summary};
    return stack_map_visit(thread, &scanner.visitor);
}

/* Gives the group's named locals their objects' newest addresses. */
static void update_locals(const struct group *group, struct range stack)
{
    size_t updated = 0;
    const rtgc_frame_ *frame = group->youngest;
    for (size_t size = 0; frame && size < MOST_IN_GROUP; size++, frame = next_in_group(frame, group, stack)) {
        const struct locals locals = locals_of(frame, stack);
        for (size_t i = 0; i < locals.count; i++)
            if (fits(stack, (uintptr_t)locals.slots[i], sizeof(uintptr_t))) {
                const uintptr_t held = load_relaxed(locals.slots[i]);
                updated += move_heal(locals.slots[i], held) != held;
            }
    }
    if (updated)
        stat_add(&stats.frame_updates, updated);
}

/* While stubs exist the barrier stops at every group, to update it. Otherwise it skips all that have been scanned. */
static void place_barrier(const struct thread *self, const rtgc_frame_ *youngest, struct range stack)
{
    const rtgc_frame_ *barrier = (const rtgc_frame_ *)atomic_load(&self->ragged.scanned_through);
    if (atomic_load(&forwarding.tables)) {
        const struct group group = group_at(youngest, stack);
        update_locals(&group, stack);
        barrier = group.oldest;
    }
    rtgc_frames_.barrier = (rtgc_frame_ *)barrier;
}

static void show_runs(const struct stack_scan *scan, const struct thread *thread, const uint64_t *dormant_state)
{
    if (!scan->run || !atomic_load(&thread->allocates))
        return;
    const struct mutator *mutator = load_relaxed(&thread->mutator);
    FOR_EACH_BIN(bin) {
        const rtgc_run_ *run = &mutator->runs[bin->run];
        const struct range cells = {__atomic_load_n(&run->next, __ATOMIC_RELAXED),
                                    __atomic_load_n(&run->end, __ATOMIC_RELAXED)};
        if (cells.start < cells.end && (!dormant_state || ragged_still_dormant(thread, *dormant_state)))
            scan->run(cells);
    }
}

/* The thread has registered itself, and so has thread-local storage. */
static const volatile rtgc_frame_list_ *frames_of(const struct thread *thread)
{
    const uintptr_t offset = (uintptr_t)&rtgc_frames_ - (uintptr_t)__builtin_thread_pointer();
    return (const rtgc_frame_list_ *)(thread->thread_pointer + offset);
}

static void answer(struct thread *self)
{
    const nanoseconds began = os_now();
    struct summary summary = {.scan = atomic_load(&current_scan)};
    show_runs(summary.scan, self, NULL);
    if (summary.scan->cloned && self->thread_pointer && rtgc_frames_.cloned)
        summary.scan->cloned();
    const struct range stack = scan_off_stack(&summary, self);
    struct group group = {0};
    if (range_bytes(stack)) {
        struct range rest = stack;
        /* The list may hold a suspended coroutine's records, and the thread would return past a barrier on those. */
        const size_t most = ranges_overlap(stack, self->inner.contexts) ? SIZE_MAX : 1;
        group = summarise_groups(&summary, rtgc_frames_.youngest, &rest, most, &stats.frames_scanned_by_threads);
        stat_add(&stats.broken_frame_lists, !group.oldest && group.next);
    }
    atomic_store(&self->ragged.scanned_through, (uintptr_t)group.oldest);
    if (range_bytes(stack))
        place_barrier(self, rtgc_frames_.youngest, stack);
    const nanoseconds length = os_now() - began;
    atomic_raise(&longest_scan, length);
    atomic_raise(&stats.max_root_scan_ns, length);
}

static void catch_up(struct thread *self)
{
    atomic_store(&self->ragged.scanned_through, 0);
    const struct range stack = stack_map_live_part(self);
    if (range_bytes(stack))
        place_barrier(self, rtgc_frames_.youngest, stack);
}

static struct summary collector_summary(void)
{
    return (struct summary){load_relaxed(&current_scan), collector_words, 0, SUMMARY_WORDS};
}

/* While this holds, the thread cannot end and take its stack with it. */
static bool hold_stack(const struct thread *thread)
{
    atomic_store(&threads.reading_stacks, true);
    return __atomic_load_n(&thread->call_stack.end, __ATOMIC_SEQ_CST);
}

static void release_stack(void)
{
    atomic_store_explicit(&threads.reading_stacks, false, memory_order_release);
}

static void stand_in(struct thread *thread, uint64_t state)
{
    struct summary summary = collector_summary();
    show_runs(summary.scan, thread, &state);
    hold_stack(thread);
    const bool dormant = ragged_still_dormant(thread, state);
    struct range stack = dormant ? scan_off_stack(&summary, thread) : (struct range){0, 0};
    if (dormant && summary.scan->cloned && load_relaxed(&thread->kind) == THREAD_OWN && frames_of(thread)->cloned)
        summary.scan->cloned();
    struct group group = {.next = range_bytes(stack) ? frames_of(thread)->youngest : NULL};
    for (;;) {
        if (range_bytes(stack))
            group =
                summarise_groups(&summary, group.next, &stack, GROUPS_IN_SUMMARY, &stats.frames_scanned_by_collector);
        release_stack();
        race_point(RACE_SUMMARY_READ);
        if (!ragged_still_dormant(thread, state))
            return;
        report(&summary);
        if (!range_bytes(stack))
            return;
        if (!hold_stack(thread) || !ragged_still_dormant(thread, state))
            stack.end = 0;
    }
}

/* The part of the stack beyond a group that has been scanned. */
static struct range beyond(const rtgc_frame_ *frame, struct range stack)
{
    return range_clip((struct range){max_of(frame_end(frame, stack), (uintptr_t)frame), stack.end}, stack);
}

static void follow_up(struct thread *thread)
{
    for (uintptr_t through; hold_stack(thread) && (through = atomic_load(&thread->ragged.scanned_through));) {
        const rtgc_frame_ *frame = (const rtgc_frame_ *)through;
        struct range stack = thread->call_stack;
        if (!fits(stack, through, sizeof *frame))
            break;
        stack = beyond(frame, stack);
        struct summary summary = collector_summary();
        const struct group group =
            summarise_groups(&summary, frame->older, &stack, GROUPS_IN_SUMMARY, &stats.frames_scanned_by_collector);
        release_stack();
        race_point(RACE_SUMMARY_READ);
        if (atomic_compare_exchange_strong(&thread->ragged.scanned_through, &through, (uintptr_t)group.oldest))
            report(&summary);
    }
    release_stack();
}

bool stacks_scan(const struct stack_scan *scan)
{
    static const struct ragged_task task = {answer, stand_in, follow_up, catch_up};
    atomic_store(&current_scan, scan);
    race_point(RACE_HANDSHAKE_OPEN);
    const bool complete = ragged_handshake(&task);
    /* The conservative cycle would take them for roots. */
    memset(collector_words, 0, sizeof collector_words);
    return complete;
}

nanoseconds stacks_take_longest_scan(void)
{
    return atomic_exchange(&longest_scan, 0);
}

void rtgc_frame_slow_(rtgc_frame_ *left)
{
    struct thread *self = this_thread.record;
    ragged_defer(self);
    /* A handshake since the test may have moved the barrier. */
    if (rtgc_frames_.barrier == left) {
        stat_add(&stats.return_barriers, 1);
        const struct range stack = beyond(left, self->call_stack);
        uintptr_t through = (uintptr_t)left;
        if (atomic_load(&self->ragged.scanned_through) == through) {
            struct summary summary = {.scan = atomic_load(&current_scan)};
            struct range rest = stack;
            const struct group group =
                summarise_groups(&summary, left->older, &rest, 1, &stats.frames_scanned_by_threads);
            atomic_compare_exchange_strong(&self->ragged.scanned_through, &through, (uintptr_t)group.oldest);
        }
        place_barrier(self, left->older, stack);
    }
    ragged_allow(self);
}

void stacks_leave_clones(uint32_t guard_then)
{
    /* A jump that we did not see may have left dead guards in the chain, and so a loop. */
    const void *const *guard = rtgc_frames_.cloned, *const *milestone = NULL;
    for (size_t steps = 1; (uint32_t)(uintptr_t)guard != guard_then; steps++, guard = *guard) {
        if (guard == milestone || !fits(this_thread.record->call_stack, (uintptr_t)guard, sizeof guard))
            return;
        milestone = steps & (steps - 1) ? milestone : guard;
    }
    rtgc_clone_leave_(&(const void *){guard});
}

/* A signal handler may have interrupted the thread between taking a frame off the list and finalizer_bytes its barrier.
 */
static void finish_leaving(struct range stack)
{
    rtgc_frame_ *barrier = rtgc_frames_.barrier;
    if (barrier && frame_end(barrier, stack) && barrier->older == rtgc_frames_.youngest)
        rtgc_frame_slow_(barrier);
}

void stacks_unwind(const struct jump *jump)
{
    /* Records in the target's own machine frame may be of scopes that the jump leaves. Dropping those that it does not
     * leave is safe: their locals are then scanned as unnamed ones are. */
    const struct range own = this_thread.record ? this_thread.record->call_stack : (struct range){0, 0};
    const uintptr_t stack_pointer = jump->stack_pointer, frame_pointer = jump->frame_pointer;
    const bool to_own = jump->to_own;
    for (rtgc_frame_ *frame; finish_leaving(own), (frame = rtgc_frames_.youngest);) {
        const bool from_own = range_has(own, (uintptr_t)frame) && !range_has(jump->inner, (uintptr_t)frame);
        if (from_own && !to_own)
            return;
        if (from_own == to_own && (uintptr_t)frame >= stack_pointer && (uintptr_t)frame->base != frame_pointer)
            return;
        if (!range_has(own, (uintptr_t)frame) || frame_end(frame, own))
            rtgc_frame_leave_(&frame);
        else
            rtgc_frames_.youngest = NULL;
    }
}
