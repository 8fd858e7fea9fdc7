#include "precise-api/stacks/fibers.h"

#include "core/base/stats.h"
#include "core/os/message.h"
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/stacks/locals.h"
#include "precise-api/stacks/ranges.h"
#include "precise-api/stacks/standstill.h"

__thread struct own_fibers own_fibers;

static void run_here(struct fiber *fiber, struct thread *self)
{
    own_fibers.current = fiber;
    if (!fiber)
        return;
    fiber->thread = self;
    fiber->tid = self->tid;
    /* We set the state and then look at the flag; the collector sets the flag and then looks at the states. */
    fiber_set_state(fiber, FIBER_RUNNING);
    if (unlikely(atomic_load(&scanning.watching)))
        barriers_raise_moving(fiber->stack);
    shade(fiber->owner);
}

static void make_home(struct thread *self)
{
    struct fiber *home = fiber_claim(self->call_stack, FIBER_HOME);
    if (!home)
        die("out of memory to switch stacks");
    store_relaxed(&home->begun, load_relaxed(&self->ragged.noticed));
    run_here(own_fibers.home = home, self);
}

static struct fiber *holder_of(uintptr_t address, const struct thread *self)
{
    struct fiber *current = own_fibers.current;
    if (current && range_has(current->stack, address))
        return current;
    return range_has(self->call_stack, address) ? own_fibers.home : fiber_at(address);
}

static void suspend(struct fiber *fiber, uintptr_t sp, const struct saved_registers *registers)
{
    fiber->sp = sp;
    fiber->registers = registers ? *registers : (struct saved_registers){0};
    fiber->youngest = rtgc_frames_.youngest;
    fiber->barrier = rtgc_frames_.barrier;
    fiber->cloned = rtgc_frames_.cloned;
    atomic_store_explicit(&fiber->owed_from, sp, memory_order_release);
}

/* The thread has left the fiber, and we do not know from where, or which of its frames are in the list. */
static void lose(struct fiber *fiber, const struct thread *self)
{
    if (!fiber || fiber->thread != self || !fiber_is(fiber, FIBER_RUNNING))
        return;
    suspend(fiber, fiber->stack.start, NULL);
    fiber->youngest = fiber->barrier = NULL;
    store_relaxed(&fiber->begun, 0);
    fiber_set_state(fiber, FIBER_SUSPENDED);
}

static void adopt(struct fiber *actual, struct thread *self)
{
    if (actual == own_fibers.current)
        return;
    lose(own_fibers.current, self);
    own_fibers.left = NULL;
    run_here(actual, self);
}

struct fiber *fibers_settle(struct thread *self)
{
    ragged_defer(self);
    if (!own_fibers.home)
        make_home(self);
    struct fiber *actual = holder_of(os_stack_pointer(), self);
    if (actual)
        adopt(actual, self);
    ragged_allow(self);
    return actual;
}

struct group fibers_begin_scan(struct fiber *fiber, struct summary *summary, struct range live, uint64_t round)
{
    struct group group = {0};
    if (range_bytes(live))
        group = summarise_groups(summary, rtgc_frames_.youngest, &live, 1, &stats.frames_scanned_by_threads);
    fiber->guarded = group.oldest;
    rtgc_frames_.barrier = (rtgc_frame_ *)group.oldest;
    atomic_store(&fiber->owed_from, group.oldest ? group.end : fiber->stack.end);
    ranges_begin_scan(fiber, summary->scan);
    atomic_store(&fiber->begun, round);
    return group;
}

static struct range registers_of(const struct fiber *fiber)
{
    return range_of((uintptr_t)&fiber->registers, sizeof fiber->registers);
}

static NO_INLINE void scan_on_arrival(struct fiber *fiber, const struct thread *self, uint64_t round)
{
    struct summary summary = summary_new(atomic_load(&scanning.scan), self);
    struct range live = {fiber->sp, fiber->stack.end};
    if (fiber->sp == fiber->stack.start) {
        visit_unsafe_memory(live, &summary.loose);
        live = (struct range){0, 0};
    }
    summary_aim(&summary, fiber->youngest, live, 1);
    summary.loose.visit(&summary.loose, registers_of(fiber));
    if (summary.scan->cloned && fiber->cloned)
        summary.scan->cloned();
    fibers_begin_scan(fiber, &summary, live, round);
}

static void arrive(struct fiber *fiber, struct thread *self)
{
    rtgc_frames_.youngest = fiber ? fiber->youngest : NULL;
    rtgc_frames_.barrier = fiber ? fiber->barrier : NULL;
    rtgc_frames_.cloned = fiber ? fiber->cloned : NULL;
    const uint64_t round = scan_open_for(self);
    if (fiber && unlikely(round) && load_relaxed(&fiber->begun) != round)
        scan_on_arrival(fiber, self, round);
    if (fiber && fiber->youngest && fiber->sp != fiber->stack.start && unlikely(atomic_load(&forwarding.tables))) {
        const struct standpoint standpoint = {
            fiber->youngest, {fiber->sp, fiber->stack.end}, NULL, registers_of(fiber)};
        /* In an open scan the barrier has another job, and may be on an older group. */
        const struct group group = locals_update_youngest(&standpoint);
        if (!round)
            rtgc_frames_.barrier = (rtgc_frame_ *)group.oldest;
    }
    run_here(fiber, self);
}

/* While the thread may be on a local array, the frames below that are live. */
static bool may_be_inner(const struct fiber *fiber, const struct thread *self, uintptr_t sp)
{
    return fiber->origin == FIBER_HOME ? self->inner.contexts.end || range_has(self->inner.all, sp) : fiber->has_inner;
}

void fibers_switch(uintptr_t target, struct departure departure)
{
    struct thread *self = atomic_load(&newest_fiber) && !this_thread.shared ? thread_enter() : NULL;
    if (!self)
        return;
    ragged_defer(self);
    if (unlikely(!own_fibers.home))
        make_home(self);
    struct fiber *const from = holder_of(departure.sp, self), *const to = holder_of(target, self);
    /* A signal handler may be jumping back from a stack of its own. */
    if (from || to != own_fibers.current)
        adopt(from, self);
    if (to != own_fibers.current) {
        if (from) {
            suspend(from, may_be_inner(from, self, departure.sp) ? from->stack.start : departure.sp,
                    departure.registers);
            const bool ended = departure.for_good && !from->has_inner;
            if (ended)
                fiber_drop_ranges(from);
            fiber_set_state(from, ended ? FIBER_IDLE : FIBER_SUSPENDED);
        }
        own_fibers.left = from;
        arrive(to, self);
    }
    ragged_allow(self);
}

void fibers_abandon(struct fiber *fiber, uint64_t seen)
{
    static const struct stack_scan scan = {.purpose = SCAN_TO_MARK, .found = shade_from_stack};
    if (fiber_state_of(seen) == FIBER_SUSPENDED && atomic_load(&scanning.watching)) {
        struct summary summary = summary_new(&scan, NULL);
        visit_unsafe_memory((struct range){fiber->sp, fiber->stack.end}, &summary.loose);
    }
}

static bool encloses(struct range outer, struct range inner)
{
    return inner.start >= outer.start && inner.end <= outer.end;
}

/* The record in PREPARING. A stack that the program has registered keeps its owner. */
static struct fiber *claim_for_context(struct range stack)
{
    struct fiber *fiber = fiber_at(stack.start);
    const uint64_t seen = fiber ? atomic_load(&fiber->state) : FIBER_VACANT;
    fibers_abandon(fiber, seen);
    if ((fiber_state_of(seen) == FIBER_IDLE || fiber_state_of(seen) == FIBER_SUSPENDED) &&
        fiber->origin != FIBER_OF_CONTEXT && encloses(fiber->stack, stack) &&
        fiber_advance(fiber, seen, FIBER_PREPARING)) {
        fiber->youngest = fiber->barrier = NULL;
        fiber->cloned = NULL;
        store_relaxed(&fiber->begun, 0);
        fiber_drop_ranges(fiber);
        return fiber;
    }
    if (!(fiber = fiber_claim(stack, FIBER_OF_CONTEXT)) && precise_has_started())
        die("out of memory to note the stack of a context");
    if (fiber && object_at(stack.start).slab)
        fiber->owner = stack.start;
    return fiber;
}

bool fibers_note_context(struct range stack, const struct saved_registers *arguments, size_t top_bytes)
{
    const struct thread *self = this_thread.record;
    if (!range_bytes(stack) || stack.end > USER_SPACE_END || ranges_overlap(stack, self->call_stack))
        return false;
    const uintptr_t sp = os_stack_pointer();
    struct fiber *running = range_has(self->call_stack, sp) ? NULL : fiber_at(sp);
    if (running && encloses(running->stack, stack)) {
        running->has_inner = true;
        return false;
    }
    struct fiber *fiber = claim_for_context(stack);
    if (!fiber)
        return false;
    const bool started = precise_has_started();
    fiber->ends_unseen = !started;
    fiber->registers = *arguments;
    fiber->sp = align_down(max_of(excess(stack.end, top_bytes), stack.start), sizeof stack.end);
    store_relaxed(&fiber->owed_from, fiber->sp);
    fiber_set_state(fiber, started ? FIBER_SUSPENDED : FIBER_IDLE);
    return started;
}

/* The pass finds that the other threads have gone. */
void fibers_after_fork(void)
{
    atomic_store(&scanning.open_round, 0);
    atomic_store(&scanning.watching, false);
    standstill_end();
    FOR_EACH_FIBER(fiber)
        if (fiber == own_fibers.home || fiber == own_fibers.current)
            fiber->tid = os_tid();
}
