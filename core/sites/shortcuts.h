/* Finding a site inside malloc, with no call and one cache line. A walk looks up a rule for each frame and then the
 * site, each after the one before. A shortcut remembers where on the stack a walk found its return addresses. If the
 * same ones are there again, so are the same rules, and the walk would end at the same site. */
#ifndef CORE_SITES_SHORTCUTS_H
#define CORE_SITES_SHORTCUTS_H

#include "core/sites/sites.h"

#define SHORTCUT_BITS 10

union route {
    uint64_t whole;
    struct {
        site_tag site;
        /* Of the callers' return addresses, in words from the stack pointer, and in rising order. */
        uint16_t places[SITE_DEPTH - 1];
    };
};
_Static_assert(sizeof(union route) == sizeof(uint64_t), "a route is read and replaced whole");

/* Any thread may replace either word. The seal covers the route, so a mixture of two is no shortcut. */
struct shortcut {
    _Alignas(2 * sizeof(uint64_t)) _Atomic uint64_t route;
    _Atomic uint64_t seal;
};

/* Added to the seal if the frames are found through frame pointers. Their sizes may then vary. */
#define SEAL_OF_CHAIN 1

INTERNAL struct shortcut shortcuts[1 << SHORTCUT_BITS];

/* The callers of one wrapper mostly differ in their depth or in the size that they ask for. */
static ALWAYS_INLINE struct shortcut *shortcut_for(struct frame frame, size_t depth, size_t cell_bytes)
{
    return &shortcuts[hash_mix(0, frame.return_address + (depth << 16) + (cell_bytes << 32)) >> (64 - SHORTCUT_BITS)];
}

static ALWAYS_INLINE uint64_t route_seal(union route route, struct frame frame, uint64_t epoch)
{
    const uintptr_t *words = (const uintptr_t *)frame.sp;
    uint64_t seal = hash_mix(hash_mix(0, frame.return_address + epoch), route.whole);
#pragma GCC unroll 8
    for (size_t i = 0; i < COUNT_OF(route.places); i++)
        seal = hash_mix(seal, words[route.places[i]]);
    return seal;
}

/* Does each frame pointer lead to the word under the next return address? */
static ALWAYS_INLINE bool route_is_chained(union route route, struct frame frame)
{
    uintptr_t link = frame.bp;
#pragma GCC unroll 8
    for (size_t i = 0; i < COUNT_OF(route.places); i++) {
        if (link != frame.sp + (route.places[i] - (size_t)1) * sizeof link)
            return false;
        link = *(const uintptr_t *)link;
    }
    return true;
}

/* NO_SITE if there is none. There is none to a site that wants witnesses. */
static ALWAYS_INLINE site_tag site_by_shortcut(struct frame frame, size_t cell_bytes)
{
    const struct range stack = this_thread.record->call_stack;
    const size_t depth = stack.end - frame.sp;
    const struct shortcut *shortcut = shortcut_for(frame, depth, cell_bytes);
    const union route route = {load_relaxed(&shortcut->route)};
    if (unlikely(!range_has(stack, frame.sp) || route.places[SITE_DEPTH - 2] >= depth / sizeof(uintptr_t)))
        return NO_SITE;
    const uint64_t difference = load_relaxed(&shortcut->seal) - route_seal(route, frame, load_relaxed(&sites.epoch));
    return likely(!difference) || (difference == SEAL_OF_CHAIN && route_is_chained(route, frame)) ? route.site
                                                                                                  : NO_SITE;
}

/* The same by a walk, if the frames and the site have all been met before. With `remembers`, it leaves a shortcut. */
site_tag site_by_walk(struct frame frame, size_t cell_bytes, bool remembers);

#endif
