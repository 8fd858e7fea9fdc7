#include "precise-api/stacks/summary.h"

#include "core/base/stats.h"
#include "core/threads/stack_map.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/stacks/fiber_table.h"

static void summarise(struct summary *summary, struct range part, const struct group *group, struct range stack);

static void summarise_loose(struct range_visitor *visitor, struct range part)
{
    summarise((struct summary *)visitor, part, &(struct group){0}, part);
}

struct summary summary_new(const struct stack_scan *scan, const struct thread *thread)
{
    return (struct summary){.loose = {summarise_loose},
                            .scan = scan,
                            .thread = thread,
                            .may_be_loading = scan->purpose == SCAN_TO_CLOSE && thread &&
                                              (load_relaxed(&thread->context) || thread->handlers)};
}

void summary_report(struct summary *summary)
{
    for (size_t i = 0; i < summary->count; i++)
        summary->scan->found(summary->words[i]);
    summary->count = 0;
}

bool visit_unsafe_memory(struct range range, struct range_visitor *visitor)
{
    range.start = align_down(range.start, sizeof range.start);
    if (!heap_has(range.start) || !heap_has(range.end - 1) || heap_is_guarded(range))
        return stack_map_visit_downwards(range, visitor);
    visitor->visit(visitor, range);
    return true;
}

static bool was_looked_into(const struct summary *summary, uintptr_t address)
{
    for (size_t i = 0; i < REMEMBERED_PARTS; i++)
        if (range_has(summary->recent[i], address))
            return true;
    return false;
}

/* What it finds there leads it no further. */
static void look_into(struct summary *summary, struct range part, bool may_go)
{
    const struct range ahead = summary->ahead;
    const bool may_be_loading = summary->may_be_loading;
    summary->recent[summary->looks++ % REMEMBERED_PARTS] = part;
    summary->ahead = (struct range){0, 0};
    summary->may_be_loading = false;
    if (may_go)
        visit_unsafe_memory(part, &summary->loose);
    else
        summarise_loose(&summary->loose, part);
    summary->ahead = ahead;
    summary->may_be_loading = may_be_loading;
}

static bool is_on_another_stack(const struct thread *own, uintptr_t address)
{
    if (address % sizeof address || !(rtgc_barriers_[(uint32_t)address >> 16] & RTGC_MOVING_))
        return false;
    FOR_EACH_THREAD(thread)
        if (range_has(thread->call_stack, address))
            return thread != own;
    const struct fiber *fiber = fiber_at(address);
    return fiber && (fiber_is(fiber, FIBER_SUSPENDED) || (fiber_is(fiber, FIBER_RUNNING) && fiber->thread != own));
}

static void note(struct summary *summary, uintptr_t word)
{
    if (unlikely(summary->scan->held))
        summary->scan->held(summary->thread, word);
    else if (summary->count < summary->room)
        summary->words[summary->count++] = word;
    else
        summary->scan->found(word);
}

static bool can_be_updated(struct local local, uintptr_t word)
{
    return local.slot && (local.holds == RTGC_VALUE || word % sizeof word == 0);
}

static void note_for_verifying(struct summary *summary, uintptr_t at, uintptr_t word, const struct group *group,
                               struct range stack)
{
    if (!address_in_word(word)) {
        if (!load_relaxed(&value_format.described) && heap_has(word & USER_ADDRESS_MASK))
            note(summary, word);
        return;
    }
    const struct local local = named_local(at, group, stack);
    if (local.slot && heap_has(slot_address(word, local.holds)))
        note(summary, slot_address(word, local.holds));
}

static void summarise(struct summary *summary, struct range part, const struct group *group, struct range stack)
{
    const enum scan_purpose purpose = summary->scan->purpose;
    const bool seeks_stale = summary->thread && group->youngest && load_relaxed(&scanning.stubs_linger);
    for (uintptr_t at = align_up(part.start, sizeof at); at + sizeof at <= part.end; at += sizeof at) {
        const uintptr_t word = load_relaxed((const _Atomic uintptr_t *)at), address = address_in_word(word);
        if (unlikely(purpose == SCAN_TO_VERIFY)) {
            note_for_verifying(summary, at, word, group, stack);
            continue;
        }
        if (unlikely(range_has(summary->ahead, word))) {
            if (!was_looked_into(summary, word))
                look_into(summary, segment_around(word, summary->ahead), false);
        } else if (unlikely(summary->may_be_loading) && is_on_another_stack(summary->thread, word) &&
                   !was_looked_into(summary, word)) {
            look_into(summary, range_of(word, sizeof word), true);
        }
        if (likely(!address) || (purpose == SCAN_TO_MOVE && can_be_updated(named_local(at, group, stack), word)))
            continue;
        note(summary, address);
        if (unlikely(seeks_stale) && move_resolve(address) != address && named_local(at, group, stack).slot)
            atomic_fetch_or(&scanning.stale_threads, scan_thread_bit(summary->thread));
    }
}

void summary_aim(struct summary *summary, const rtgc_frame_ *first, struct range stack, size_t most)
{
    if (!scan_marks(summary->scan))
        return;
    for (size_t count = 0; count < most && range_bytes(stack); count++) {
        const struct group group = group_at(first, stack);
        stack.start = group.end;
        first = group.next;
    }
    summary->ahead = stack;
    if (range_bytes(stack))
        look_into(summary, (struct range){stack.start, group_at(first, stack).end}, false);
}

struct group summarise_groups(struct summary *summary, const rtgc_frame_ *first, struct range *stack, size_t most,
                              _Atomic uint64_t *counter)
{
    struct group group;
    size_t count = 0;
    do {
        group = group_at(first, *stack);
        summarise(summary, (struct range){stack->start, group.end}, &group, *stack);
        stack->start = group.end;
        first = group.next;
    } while (group.oldest && ++count < most);
    stat_add(counter, count);
    return group;
}
