#include "precise-api/stacks/stacks.h"

#include "core/base/stats.h"
#include "core/threads/ragged.h"
#include "core/threads/stack_map.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"
#include "precise-api/stacks/fiber_pass.h"
#include "precise-api/stacks/fibers.h"
#include "precise-api/stacks/locals.h"
#include "precise-api/stacks/ranges.h"
#include "precise-api/stacks/standstill.h"

#include <string.h>

#define GROUPS_IN_SUMMARY 64
#define SUMMARY_WORDS 1024
/* A thread that is switching is no further than this below the place where it left its fiber. */
#define SWITCH_BYTES (8 * KIB)
/* One that has just got to the new stack is no further than this from the place where that was left. */
#define ARRIVAL_BYTES ((size_t)2 * RED_ZONE)

static _Atomic nanoseconds longest_scan;
static uintptr_t collector_words[SUMMARY_WORDS];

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

/* Another thread's instance of one of our thread-local variables. The thread has registered itself. */
static const volatile void *instance_of(const void *own, const struct thread *thread)
{
    return (const void *)(thread->thread_pointer + ((uintptr_t)own - (uintptr_t)__builtin_thread_pointer()));
}

enum place { AT_HOME, ON_FIBER, SWITCHING, ASTRAY };

/* Where a dormant or answering thread is. */
struct whereabouts {
    enum place place;
    struct fiber *fiber; /* its current one, or NULL */
    struct range live;   /* the part of that stack which can be scanned by its frames; may be empty */
    struct range other;  /* while it is switching, what it may be using of the stack that it leaves */
};

static struct whereabouts locate(const struct thread *thread, struct own_fibers fibers)
{
    struct fiber *const fiber = fibers.current, *const left = fibers.left;
    if (!fibers.home)
        return (struct whereabouts){.place = AT_HOME, .live = stack_map_live_part(thread)};
    const uintptr_t sp = stack_map_visit_position(thread, NULL);
    if (fiber && fiber != fibers.home && range_has(fiber->stack, sp))
        return (struct whereabouts){ON_FIBER, fiber,
                                    .live = {fiber->has_inner ? fiber->stack.end : sp, fiber->stack.end}};
    if (fiber && left && !fiber->ends_unseen && fiber->sp != fiber->stack.start && !range_has(fiber->stack, sp) &&
        range_has(left->stack, sp) && left->sp - sp < SWITCH_BYTES)
        return (struct whereabouts){SWITCHING,
                                    fiber,
                                    {fiber->sp, fiber->stack.end},
                                    range_clip((struct range){sp, left->sp + SWITCH_BYTES}, left->stack)};
    if (fiber == fibers.home)
        return (struct whereabouts){AT_HOME, fiber, .live = stack_map_live_part(thread)};
    return (struct whereabouts){.place = ASTRAY, .fiber = fiber};
}

/* swapcontext loads the stack pointer before the other registers. */
static struct range saved_registers(const struct whereabouts *where)
{
    const struct fiber *fiber = where->fiber;
    const bool arriving =
        fiber && range_bytes(where->live) && where->live.start - (fiber->sp - ARRIVAL_BYTES) < 2 * ARRIVAL_BYTES;
    return arriving ? range_of((uintptr_t)&fiber->registers, sizeof fiber->registers) : (struct range){0, 0};
}

/* Scans the registers, and all else of the thread's but `where->live`, which it may narrow down. */
static void scan_the_rest(struct summary *summary, const struct thread *thread, struct whereabouts *where)
{
    summary->loose.visit(&summary->loose, saved_registers(where));
    if (where->place == AT_HOME) {
        where->live = stack_map_visit(thread, &summary->loose);
        return;
    }
    if (where->place == ASTRAY)
        visit_unsafe_memory(stack_map_visit(thread, &summary->loose), &summary->loose);
    else
        stack_map_visit_position(thread, &summary->loose);
    if (where->place == SWITCHING)
        visit_unsafe_memory(where->other, &summary->loose);
    else if (where->fiber && !range_bytes(where->live))
        visit_unsafe_memory(where->fiber->stack, &summary->loose);
}

/* While stubs exist the barrier stops at every group, to update it. */
static void place_barrier(const struct thread *self, const struct whereabouts *where, const rtgc_frame_ *scanned)
{
    if (atomic_load(&forwarding.tables) && range_bytes(where->live))
        scanned = locals_update(&(struct standpoint){rtgc_frames_.youngest, where->live, self, saved_registers(where)})
                      .oldest;
    if (range_bytes(where->live) || where->fiber)
        rtgc_frames_.barrier = (rtgc_frame_ *)scanned;
}

/* A thread that the collector found may have no thread-local storage. */
static struct whereabouts locate_self(const struct thread *self)
{
    return locate(self, self->thread_pointer ? own_fibers : (struct own_fibers){0});
}

/* The collector is to scan nothing of the fiber's stack in its pass. */
static void begin_ranges_only(struct fiber *fiber, const struct stack_scan *scan, uint64_t round)
{
    fiber->guarded = false;
    atomic_store(&fiber->owed_from, fiber->stack.end);
    ranges_begin_scan(fiber, scan);
    atomic_store(&fiber->begun, round);
}

static void answer(struct thread *self)
{
    /* A late signal may be for a record that has become a shadow. No round waits for that, so with its slow scan the
     * thread could fall behind them for good. */
    if (!thread_is_mutator(self))
        return;
    const nanoseconds began = os_now();
    const uint64_t round = atomic_load(&self->ragged.answer) / RAGGED_STAGES;
    struct summary summary = summary_new(atomic_load(&scanning.scan), self);
    show_runs(summary.scan, self, NULL);
    if (summary.scan->cloned && self->thread_pointer && rtgc_frames_.cloned)
        summary.scan->cloned();
    struct whereabouts where = locate_self(self);
    /* The list may hold a suspended coroutine's records, and the thread would return past a barrier on those. */
    const size_t most = ranges_overlap(where.live, self->inner.contexts) ? SIZE_MAX : 1;
    if (range_bytes(where.live))
        summary_aim(&summary, rtgc_frames_.youngest, where.live, most);
    scan_the_rest(&summary, self, &where);
    if (summary.scan->stands)
        summary.scan->stands(self, where.live);
    struct group group = {0};
    if (where.place != AT_HOME && where.fiber) {
        group = fibers_begin_scan(where.fiber, &summary, where.live, round);
    } else if (range_bytes(where.live)) {
        struct range rest = where.live;
        group = summarise_groups(&summary, rtgc_frames_.youngest, &rest, most, &stats.frames_scanned_by_threads);
        stat_add(&stats.broken_frame_lists, !group.oldest && group.next);
    }
    if (where.place == AT_HOME && where.fiber)
        begin_ranges_only(where.fiber, summary.scan, round);
    atomic_store(&self->ragged.scanned_through, where.place == AT_HOME ? (uintptr_t)group.oldest : 0);
    place_barrier(self, &where, group.oldest);
    const nanoseconds length = os_now() - began;
    atomic_raise(&longest_scan, length);
    atomic_raise(&stats.max_root_scan_ns, length);
    if (unlikely(summary.scan->purpose == SCAN_TO_WATCH))
        standstill_join(self, round);
}

static void catch_up(struct thread *self)
{
    atomic_store(&self->ragged.scanned_through, 0);
    const struct whereabouts where = locate_self(self);
    const uint64_t round = atomic_load(&scanning.open_round);
    if (where.fiber && round && atomic_load(&self->ragged.answer) / RAGGED_STAGES == round)
        begin_ranges_only(where.fiber, atomic_load(&scanning.scan), round);
    place_barrier(self, &where, NULL);
    if (unlikely(atomic_load(&scanning.scan)->purpose == SCAN_TO_WATCH))
        standstill_join(self, atomic_load(&self->ragged.answer) / RAGGED_STAGES);
}

static struct summary collector_summary(const struct thread *thread)
{
    struct summary summary = summary_new(load_relaxed(&scanning.scan), thread);
    summary.words = collector_words;
    summary.room = SUMMARY_WORDS;
    return summary;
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

/* Scans all of a dormant thread but the part of its own stack that it returns. The stack is held. */
static struct range scan_sleeper(struct summary *summary, const struct thread *thread)
{
    const bool has_storage = load_relaxed(&thread->kind) == THREAD_OWN;
    const volatile struct own_fibers *fibers = has_storage ? instance_of(&own_fibers, thread) : NULL;
    const volatile rtgc_frame_list_ *frames = has_storage ? instance_of(&rtgc_frames_, thread) : NULL;
    struct whereabouts where = locate(thread, fibers ? *fibers : (struct own_fibers){0});
    scan_the_rest(summary, thread, &where);
    if (summary->scan->cloned && frames && frames->cloned)
        summary->scan->cloned();
    if (summary->scan->stands)
        summary->scan->stands(thread, where.live);
    if (where.place == AT_HOME)
        return where.live;
    visit_unsafe_memory(where.live, &summary->loose);
    return (struct range){0, 0};
}

static void stand_in(struct thread *thread, uint64_t state)
{
    struct summary summary = collector_summary(thread);
    show_runs(summary.scan, thread, &state);
    hold_stack(thread);
    struct range stack = ragged_still_dormant(thread, state) ? scan_sleeper(&summary, thread) : (struct range){0, 0};
    const volatile rtgc_frame_list_ *frames = instance_of(&rtgc_frames_, thread);
    struct group group = {.next = range_bytes(stack) ? frames->youngest : NULL};
    for (;;) {
        if (range_bytes(stack))
            group =
                summarise_groups(&summary, group.next, &stack, GROUPS_IN_SUMMARY, &stats.frames_scanned_by_collector);
        release_stack();
        race_point(RACE_SUMMARY_READ);
        if (!ragged_still_dormant(thread, state))
            return;
        summary_report(&summary);
        if (!range_bytes(stack))
            return;
        if (!hold_stack(thread) || !ragged_still_dormant(thread, state))
            stack.end = 0;
    }
}

static void follow_up(struct thread *thread)
{
    for (uintptr_t through; hold_stack(thread) && (through = atomic_load(&thread->ragged.scanned_through));) {
        const rtgc_frame_ *frame = (const rtgc_frame_ *)through;
        struct range stack = thread->call_stack;
        if (!stack_fits(stack, through, sizeof *frame))
            break;
        stack = stack_beyond(frame, stack);
        struct summary summary = collector_summary(thread);
        summary_aim(&summary, frame->older, stack, GROUPS_IN_SUMMARY);
        const struct group group =
            summarise_groups(&summary, frame->older, &stack, GROUPS_IN_SUMMARY, &stats.frames_scanned_by_collector);
        release_stack();
        race_point(RACE_SUMMARY_READ);
        if (atomic_compare_exchange_strong(&thread->ragged.scanned_through, &through, (uintptr_t)group.oldest))
            summary_report(&summary);
    }
    release_stack();
}

static void watch_stacks(void)
{
    atomic_store(&scanning.watching, true);
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread))
            barriers_raise_moving(thread->call_stack);
    fibers_watch();
}

bool stacks_scan(const struct stack_scan *scan)
{
    static const struct ragged_task task = {answer, stand_in, follow_up, catch_up};
    const uint64_t round = atomic_load(&ragged.round) + 1;
    if (scan->purpose == SCAN_TO_CLOSE)
        watch_stacks();
    atomic_store(&scanning.scan, scan);
    atomic_store(&scanning.open_round, round);
    race_point(RACE_HANDSHAKE_OPEN);
    const bool complete = ragged_handshake(&task);
    if (complete)
        fibers_pass(scan, round);
    atomic_store(&scanning.open_round, 0);
    if (atomic_exchange(&scanning.watching, false))
        barriers_settle_moving();
    /* The conservative cycle would take them for roots. */
    memset(collector_words, 0, sizeof collector_words);
    return complete;
}

nanoseconds stacks_take_longest_scan(void)
{
    return atomic_exchange(&longest_scan, 0);
}
