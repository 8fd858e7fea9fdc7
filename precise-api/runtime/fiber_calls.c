/* The public functions for fibers and root ranges. With the library's heap switched off they keep no records. */
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/requests.h"
#include "precise-api/runtime/start.h"
#include "precise-api/stacks/fibers.h"
#include "precise-api/stacks/ranges.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

/* What a stack that we map counts for in pacing, since few are used in full. */
#define MOST_CHARGED (64 * KIB)
/* Until it has run, this much at the top of a stack is scanned, for what the program puts there to start it. */
#define FIRST_FRAME_BYTES 256

struct rtgc_fiber {
    struct fiber *record; /* which may have become another's */
    struct range stack;
};

static struct kind fiber_kind = {.name = "rtgc_fiber", .checks_itself = true};

static void *refuse(int error)
{
    errno = error;
    return NULL;
}

static char *map_stack(size_t bytes)
{
    char *mapping = os_allocate(bytes + PAGE_BYTES);
    if (mapping && kernel_call(SYS_mprotect, mapping, PAGE_BYTES, PROT_NONE) == 0)
        return mapping + PAGE_BYTES;
    if (mapping)
        os_deallocate(mapping, bytes + PAGE_BYTES);
    return NULL;
}

static bool is_in_use(struct range stack, const struct thread *self)
{
    return range_has(stack, os_stack_pointer()) || ranges_overlap(stack, self->call_stack) ||
           ranges_overlap(stack, fibers_own_stack(self));
}

rtgc_fiber *rtgc_fiber_new(void *stack, size_t bytes)
{
    const struct thread *self = precise_start() ? thread_enter() : NULL;
    const bool mapped = !stack;
    if (bytes < RTGC_MIN_FIBER_STACK || bytes > USER_SPACE_END / 2 ||
        (self && stack && (is_in_use(range_of((uintptr_t)stack, bytes), self) || slab_at((uintptr_t)stack))))
        return refuse(EINVAL);
    rtgc_fiber *fiber = kind_new(&fiber_kind, sizeof *fiber);
    bytes = mapped ? align_up(bytes, PAGE_BYTES) : bytes;
    /* Dead fibers may be using up the addresses or the mappings that the kernel allows. */
    if (fiber && mapped && !(stack = map_stack(bytes)) && self && precise_cycle_await(precise_cycle_ask(false)))
        stack = map_stack(bytes);
    if (!fiber || !stack)
        return refuse(ENOMEM);
    fiber->stack = range_of((uintptr_t)stack, bytes);
    if (!self)
        return fiber;
    if (!(fiber->record = fiber_claim(fiber->stack, mapped ? FIBER_MAPPED : FIBER_REGISTERED))) {
        if (mapped)
            os_deallocate((char *)stack - PAGE_BYTES, bytes + PAGE_BYTES);
        return refuse(ENOMEM);
    }
    fiber->record->owner = (uintptr_t)fiber;
    fiber->record->sp = align_down(fiber->stack.end - FIRST_FRAME_BYTES, sizeof(uintptr_t));
    store_relaxed(&fiber->record->owed_from, fiber->record->sp);
    fiber_set_state(fiber->record, FIBER_SUSPENDED);
    if (mapped)
        pacing_charge_external(min_of(bytes, MOST_CHARGED));
    return fiber;
}

void *rtgc_fiber_stack(const rtgc_fiber *fiber)
{
    return (void *)fiber->stack.start;
}

bool rtgc_fiber_end(rtgc_fiber *fiber)
{
    for (struct fiber *record = fiber->record; record;) {
        const uint64_t seen = atomic_load(&record->state);
        if (fiber_state_of(seen) < FIBER_IDLE || record->owner != (uintptr_t)fiber)
            break;
        if (fiber_state_of(seen) == FIBER_RUNNING)
            return refuse(EBUSY);
        fibers_abandon(record, seen);
        const bool mapped = record->origin == FIBER_MAPPED;
        if (!fiber_advance(record, seen, FIBER_PREPARING))
            continue;
        record->sp = record->stack.end;
        record->youngest = record->barrier = NULL;
        record->cloned = NULL;
        fiber_drop_ranges(record);
        if (mapped)
            os_discard(record->stack);
        fiber_set_state(record, mapped ? FIBER_IDLE : FIBER_VACANT);
        break;
    }
    keep_visible((uintptr_t)fiber);
    return true;
}

void *rtgc_fiber_switch(rtgc_fiber *to, rtgc_switcher *switcher, void *data)
{
    /* Then all that the caller has is on its stack. */
    __builtin_unwind_init();
    void *volatile const kept[] = {to, data};
    const struct thread *self = precise_has_started() ? thread_enter() : NULL;
    if (self)
        fibers_switch((to ? to->stack.end : self->call_stack.end) - 1, (struct departure){.sp = os_stack_pointer()});
    void *result = switcher(kept[1]);
    keep_visible((uintptr_t)kept);
    return result;
}

static const struct stack_scan *open_scan(const struct thread *self)
{
    return scan_open_for(self) ? atomic_load(&scanning.scan) : NULL;
}

bool rtgc_range_add(rtgc_range *range, rtgc_value *base, size_t capacity)
{
    struct thread *self = precise_start() ? thread_enter() : NULL;
    if (!self) {
        *range = (rtgc_range){base, base, base, NULL};
        return true;
    }
    struct fiber *fiber = fibers_settle(self);
    ragged_defer(self);
    const bool added = ranges_add(fiber, range, base, capacity);
    ragged_allow(self);
    return added;
}

static bool move_or_remove(rtgc_range *range, rtgc_value *base, size_t capacity)
{
    struct thread *self = precise_has_started() ? thread_enter() : NULL;
    if (!self) {
        if (base) {
            memmove(base, range->base, (size_t)(range->top - range->base) * sizeof *base);
            *range = (rtgc_range){base, base + (range->top - range->base), base + (range->floor - range->base), NULL};
        }
        return true;
    }
    struct fiber *fiber = fibers_settle(self);
    ragged_defer(self);
    const bool done = ranges_move(fiber, range, base, capacity, open_scan(self));
    ragged_allow(self);
    return done;
}

bool rtgc_range_remove(rtgc_range *range)
{
    return move_or_remove(range, NULL, 0);
}

bool rtgc_range_move(rtgc_range *range, rtgc_value *base, size_t capacity)
{
    return base ? move_or_remove(range, base, capacity) : refuse(EINVAL) != NULL;
}

void rtgc_range_slow_(rtgc_range *range)
{
    struct thread *self = this_thread.record;
    ragged_defer(self);
    ranges_lower_barrier(range, open_scan(self));
    ragged_allow(self);
}
