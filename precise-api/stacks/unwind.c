#include "precise-api/stacks/unwind.h"

#include "core/base/stats.h"
#include "core/threads/ragged.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/stacks/fibers.h"
#include "precise-api/stacks/locals.h"

static const rtgc_frame_ *scan_next_segment(const struct thread *self, const rtgc_frame_ *left, struct range rest)
{
    struct summary summary = summary_new(atomic_load(&scanning.scan), self);
    summary_aim(&summary, left->older, rest, 1);
    return summarise_groups(&summary, left->older, &rest, 1, &stats.frames_scanned_by_threads).oldest;
}

/* Scans what the thread is about to return into, if that is owed. Returns the group at which the next scan will be. */
static const rtgc_frame_ *catch_up_with_return(struct thread *self, const rtgc_frame_ *left, struct range rest)
{
    const struct fiber *fiber = own_fibers.current;
    const uint64_t round = scan_open_for(self);
    if (fiber && fiber->guarded && round && load_relaxed(&fiber->begun) == round)
        return scan_next_segment(self, left, rest);
    if (fiber && fiber->origin != FIBER_HOME)
        return NULL;
    uintptr_t through = (uintptr_t)left;
    if (atomic_load(&self->ragged.scanned_through) == through)
        atomic_compare_exchange_strong(&self->ragged.scanned_through, &through,
                                       (uintptr_t)scan_next_segment(self, left, rest));
    return (const rtgc_frame_ *)atomic_load(&self->ragged.scanned_through);
}

/* While stubs exist the barrier stops at every group, to update it. Otherwise it skips all that have been scanned. */
static NO_INLINE void pass_barrier(struct thread *self, const rtgc_frame_ *left, uintptr_t sp)
{
    const struct range stack = fibers_own_stack(self), rest = stack_beyond(left, stack);
    stat_add(&stats.return_barriers, 1);
    rtgc_frames_.barrier = NULL;
    if (!range_has(stack, (uintptr_t)left))
        return;
    const rtgc_frame_ *barrier = catch_up_with_return(self, left, rest);
    if (atomic_load(&forwarding.tables)) {
        const struct range below = range_has(stack, sp) ? (struct range){sp, rest.start} : (struct range){0, 0};
        barrier = locals_update_youngest(&(struct standpoint){left->older, rest, NULL, below}).oldest;
    }
    rtgc_frames_.barrier = (rtgc_frame_ *)barrier;
}

void rtgc_frame_slow_(rtgc_frame_ *left)
{
    /* The caller's callers may have locals in any of the registers that this saves. */
    __builtin_unwind_init();
    struct thread *self = this_thread.record;
    ragged_defer(self);
    /* A handshake since the test may have moved the barrier. */
    if (rtgc_frames_.barrier == left)
        pass_barrier(self, left, os_stack_pointer());
    ragged_allow(self);
}

void unwind_clones(const struct jump *jump, uint32_t guard_then)
{
    /* A jump that we did not see may have left dead guards in the chain, and so a loop. */
    const void *const *guard = rtgc_frames_.cloned, *const *milestone = NULL;
    for (size_t steps = 1; (uint32_t)(uintptr_t)guard != guard_then; steps++, guard = *guard) {
        if (guard == milestone || !stack_fits(jump->own, (uintptr_t)guard, sizeof guard))
            return;
        milestone = steps & (steps - 1) ? milestone : guard;
    }
    rtgc_clone_leave_(&(const void *){guard});
}

/* A signal handler may have interrupted the thread between taking a frame off the list and testing its barrier. */
static void finish_leaving(struct range stack)
{
    rtgc_frame_ *barrier = rtgc_frames_.barrier;
    if (barrier && frame_end(barrier, stack) && barrier->older == rtgc_frames_.youngest)
        rtgc_frame_slow_(barrier);
}

void unwind_frames(const struct jump *jump)
{
    /* Records in the target's own machine frame may be of scopes that the jump leaves. Dropping those that it does not
     * leave is safe: their locals are then scanned as unnamed ones are. */
    const struct range own = jump->own;
    const uintptr_t stack_pointer = jump->stack_pointer, frame_pointer = jump->frame_pointer;
    const bool to_own = jump->to_own;
    for (rtgc_frame_ *frame; finish_leaving(own), (frame = rtgc_frames_.youngest);) {
        const bool from_own = range_has(own, (uintptr_t)frame) && !range_has(jump->inner, (uintptr_t)frame);
        if (from_own && !to_own)
            return;
        if (from_own == to_own && (uintptr_t)frame >= stack_pointer && (uintptr_t)frame->base != frame_pointer)
            return;
        if (range_has(own, (uintptr_t)frame) && !frame_end(frame, own)) {
            rtgc_frames_.youngest = NULL;
            continue;
        }
        /* One that is only dropped may come back, as the `older` of a later scope's, so it keeps its seal. */
        const uintptr_t seal = (uintptr_t)frame->base == frame_pointer ? frame->seal : 0;
        rtgc_frame_leave_(&frame);
        frame->seal = seal;
    }
}
