#include "core/sites/shortcuts.h"

/* Of a frame that keeps a frame pointer in the usual way: the caller's lies just under the return address. */
#define RULE_OF_CHAIN (RULE_FROM_BP | 2 << RULE_TOP_BITS | 2)
#define RULE_SHAPE (2 * RULE_FROM_BP - 1)

struct shortcut shortcuts[1 << SHORTCUT_BITS];

static bool leave_our_frames(struct frame *frame)
{
    for (frame_rule rule; rule_recall(frame->return_address, &rule);) {
        if (likely(!(rule & RULE_OURS)))
            return true;
        *frame = frame_caller(*frame, rule, frame_top(*frame, rule));
    }
    return false;
}

static site_tag walk(const struct frame first, struct range stack, size_t cell_bytes, bool remembers)
{
    /* Acquire: a site's odds are as new as the epoch. */
    const uint64_t epoch = atomic_load_explicit(&sites.epoch, memory_order_acquire);
    struct frame frame = first;
    union route route = {0};
    bool fixed = true, chained = true;
    uint64_t hash = hash_mix(0, frame.return_address);
#pragma GCC unroll 8
    for (size_t i = 0; i < COUNT_OF(route.places); i++) {
        frame_rule rule;
        if (unlikely(!rule_recall(frame.return_address, &rule)))
            return NO_SITE;
        const uintptr_t top = frame_top(frame, rule);
        const bool has_caller = top > frame.sp && top <= stack.end;
        if (likely(has_caller)) {
            frame = frame_caller(frame, rule, top);
            hash = hash_mix(hash, frame.return_address);
        }
        const size_t place = (frame.sp - first.sp) / sizeof(uintptr_t) - 1;
        route.places[i] = (uint16_t)place;
        fixed &= place <= UINT16_MAX && !(rule & RULE_FROM_BP) && top <= stack.end;
        chained &= place <= UINT16_MAX && (rule & RULE_SHAPE) == RULE_OF_CHAIN && has_caller;
    }
    /* Acquire: sees the records as site_of filled them in. */
    route.site = site_find(atomic_load_explicit(site_bucket(hash), memory_order_acquire), hash);
    if (route.site == NO_SITE || load_relaxed(&site_at(route.site)->odds))
        return NO_SITE;
    if (remembers && (fixed || chained)) {
        struct shortcut *shortcut = shortcut_for(first, stack.end - first.sp, cell_bytes);
        store_relaxed(&shortcut->route, route.whole);
        store_relaxed(&shortcut->seal, route_seal(route, first, epoch) + (fixed ? 0 : SEAL_OF_CHAIN));
    }
    return route.site;
}

site_tag site_by_walk(const struct frame caller, size_t cell_bytes, bool remembers)
{
    const struct range stack = this_thread.record->call_stack;
    struct frame frame = caller;
    if (!range_has(stack, frame.sp) || sites.has_lists || !leave_our_frames(&frame))
        return NO_SITE;
    const site_tag site = frame.sp != caller.sp ? site_by_shortcut(frame, cell_bytes) : NO_SITE;
    return site != NO_SITE ? site : walk(frame, stack, cell_bytes, remembers);
}
