#include "precise-api/collector/ephemerons.h"

#include "core/os/message.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/waiters.h"
#include "precise-api/collector/weak.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

#include <errno.h>

struct rtgc_ephemeron {
    reference_slot key, value;
    rtgc_ephemeron *next;          /* of those that are set aside */
    _Atomic uint32_t set_aside_in; /* the last marking in which it was */
    rtgc_slot_kind holds;
};

static rtgc_ephemeron *_Atomic set_aside;
static _Atomic bool in_use;

static void visit_value(struct tracer *tracer, uintptr_t cell)
{
    rtgc_ephemeron *ephemeron = (rtgc_ephemeron *)cell;
    tracer_visit_slot(tracer, &ephemeron->value, ephemeron->holds);
}

static uintptr_t newest_key(const rtgc_ephemeron *ephemeron)
{
    return move_resolve(atomic_load(&ephemeron->key));
}

static void trace_ephemeron(struct tracer *tracer, uintptr_t cell, size_t bytes)
{
    (void)bytes;
    rtgc_ephemeron *ephemeron = (rtgc_ephemeron *)cell;
    const uintptr_t key = newest_key(ephemeron);
    if (!key)
        return;
    if (tracer->inspect || object_state(object_at(key)) != white_state()) {
        visit_value(tracer, cell);
        return;
    }
    const uint32_t marking = load_relaxed(&markings_begun);
    if (atomic_exchange(&ephemeron->set_aside_in, marking) == marking)
        return;
    ephemeron->next = load_relaxed(&set_aside);
    while (!atomic_compare_exchange_weak(&set_aside, &ephemeron->next, ephemeron)) {
    }
}

static struct kind ephemeron_kind = {.name = "rtgc_ephemeron", .trace = trace_ephemeron, .checks_itself = true};

static void set_value(rtgc_ephemeron *ephemeron, uint64_t bits)
{
    const int content = ephemeron->holds == RTGC_VALUE ? RTGC_HOLDS_VALUE_ : RTGC_HOLDS_POINTER_;
    rtgc_store_bits_(&ephemeron->value, sizeof bits, content, bits, 0);
}

rtgc_ephemeron *ephemeron_new(const void *key, uint64_t value, rtgc_slot_kind holds)
{
    if (!key) {
        errno = EINVAL;
        return NULL;
    }
    if (!load_relaxed(&in_use))
        atomic_store(&in_use, true);
    rtgc_ephemeron *ephemeron = kind_new(&ephemeron_kind, sizeof *ephemeron);
    if (!ephemeron)
        return NULL;
    ephemeron->holds = holds;
    /* The key goes first, since a value with no key is dropped. */
    rtgc_weak_store((rtgc_weak_slot *)&ephemeron->key, key);
    set_value(ephemeron, value);
    keep_visible((uintptr_t)key);
    return ephemeron;
}

static void check_kind(const rtgc_ephemeron *ephemeron, rtgc_slot_kind holds)
{
    if (unlikely(ephemeron->holds != holds))
        die("the ephemeron at 0x%lx has a %s, and was used as if it had a %s", (uintptr_t)ephemeron,
            holds == RTGC_VALUE ? "pointer" : "tagged value", holds == RTGC_VALUE ? "tagged value" : "pointer");
}

static uint64_t value_of(const rtgc_ephemeron *ephemeron, rtgc_slot_kind holds)
{
    check_kind(ephemeron, holds);
    const uintptr_t key = weak_load(&ephemeron->key);
    const uint64_t bits = key ? atomic_load(&ephemeron->value) : 0;
    keep_visible(key);
    return bits;
}

void *rtgc_ephemeron_key(const rtgc_ephemeron *ephemeron)
{
    return (void *)weak_load(&ephemeron->key);
}

void *rtgc_ephemeron_value(const rtgc_ephemeron *ephemeron)
{
    return (void *)value_of(ephemeron, RTGC_POINTER);
}

rtgc_value rtgc_ephemeron_tagged_value(const rtgc_ephemeron *ephemeron)
{
    return (rtgc_value){value_of(ephemeron, RTGC_VALUE)};
}

void rtgc_ephemeron_set(rtgc_ephemeron *ephemeron, const void *value)
{
    check_kind(ephemeron, RTGC_POINTER);
    set_value(ephemeron, (uintptr_t)value);
}

void rtgc_ephemeron_set_tagged(rtgc_ephemeron *ephemeron, rtgc_value value)
{
    check_kind(ephemeron, RTGC_VALUE);
    set_value(ephemeron, value.bits);
}

bool rtgc_ephemeron_is_cleared(const rtgc_ephemeron *ephemeron)
{
    return weak_holds(&ephemeron->key, 0);
}

bool rtgc_ephemeron_has_key(const rtgc_ephemeron *ephemeron, const void *key)
{
    while (key) {
        /* The slot may be updated, and the last stub go, at any moment. */
        const uint32_t marking = atomic_load(&markings_begun);
        const bool moves = atomic_load(&forwarding.tables);
        bool same = weak_holds(&ephemeron->key, (uintptr_t)key);
        if (!same && (moves || atomic_load(&forwarding.tables))) {
            const uintptr_t held = atomic_load(&ephemeron->key);
            same = rtgc_same_slow_((const void *)held, key);
            if (!weak_holds(&ephemeron->key, held))
                continue;
        }
        keep_visible((uintptr_t)key);
        if (atomic_load(&markings_begun) == marking)
            return same;
    }
    return false;
}

bool ephemerons_take_up(struct tracer *tracer)
{
    const rtgc_ephemeron *const first = atomic_exchange(&set_aside, NULL);
    for (const rtgc_ephemeron *ephemeron = first; ephemeron; ephemeron = ephemeron->next)
        waiters_add(tracer, newest_key(ephemeron), visit_value, (uintptr_t)ephemeron);
    return first;
}

void ephemerons_forget(void)
{
    store_relaxed(&set_aside, NULL);
}

void ephemerons_clear(void)
{
    if (!atomic_load(&in_use))
        return;
    FOR_EACH_SLAB(slab)
        if (slab->kind == &ephemeron_kind)
            FOR_EACH_CELL(index, slab) {
                rtgc_ephemeron *ephemeron = (rtgc_ephemeron *)object_start((struct object){slab, index});
                /* Read first: one that is being made has no value until it has its key. */
                const bool has_value = atomic_load(&ephemeron->value);
                if (weak_settle(&ephemeron->key) && has_value)
                    atomic_store(&ephemeron->value, 0);
            }
}
