/* The slow paths behind rtgc_load, rtgc_store, rtgc_cas and rtgc_same.
 *
 * While marking, a store shades both references. The new one keeps black objects from hiding white ones, even from a
 * thread whose stack has not been scanned; the old one lets marking end after two scans of the stacks. None of this
 * holds off a handshake, so a thread may stop anywhere in here without delaying a cycle. */
#include "precise-api/heap/phase.h"
#include "precise-api/moving/access.h"
#include "precise-api/stacks/scan.h"

#include <rtgc.h>

uint64_t rtgc_load_slow_(const volatile void *slot, size_t size)
{
    struct access access = {ACCESS_LOAD, (uintptr_t)slot, size, 0, 0, 0};
    move_access(&access);
    if (size == sizeof(uintptr_t) && atomic_load(&scanning.watching))
        shade_word(access.result);
    return access.result;
}

void rtgc_store_slow_(volatile void *slot, size_t size, uint64_t bits)
{
    move_access(&(struct access){ACCESS_STORE, (uintptr_t)slot, size, 0, bits, 0});
}

/* A swap is a full fence even if it fails, which here and in swap_reference it may do after mere loads. */
bool rtgc_cas_slow_(volatile void *slot, size_t size, uint64_t expected, uint64_t desired)
{
    atomic_thread_fence(memory_order_seq_cst);
    struct access access = {ACCESS_CAS, (uintptr_t)slot, size, expected, desired, 0};
    move_access(&access);
    return access.result;
}

static NO_INLINE void store_reference_fully(volatile void *slot, uint64_t bits, rtgc_slot_kind holds)
{
    bits = move_renew(bits, holds);
    shade(slot_address(rtgc_load_bits_(slot, sizeof bits, RTGC_MOVING_), holds));
    shade(slot_address(bits, holds));
    rtgc_store_bits_(slot, sizeof bits, RTGC_HOLDS_NUMBER_, bits, RTGC_MOVING_);
}

/* The common case, in which nothing is moving and neither object is white, makes no call. */
static ALWAYS_INLINE void store_reference(volatile void *slot, uint64_t bits, rtgc_slot_kind holds)
{
    const cell_state white = atomic_load_explicit(&slabs.shaded, memory_order_acquire);
    if (unlikely(atomic_load_explicit(&forwarding.tables, memory_order_acquire) ||
                 object_state(object_at(slot_address(bits, holds))) == white ||
                 object_state(object_at(slot_address(rtgc_plain_load_(slot, sizeof bits), holds))) == white))
        store_reference_fully(slot, bits, holds);
    else
        rtgc_plain_store_(slot, sizeof bits, bits);
}

void rtgc_store_ref_slow_(volatile void *slot, uint64_t reference)
{
    store_reference(slot, reference, RTGC_POINTER);
}

void rtgc_store_value_slow_(volatile void *slot, uint64_t bits)
{
    store_reference(slot, bits, RTGC_VALUE);
}

bool rtgc_same_slow_(const void *a, const void *b)
{
    /* Two names differ for good only if the first was still the newest after the second had been found. */
    for (uintptr_t first = move_resolve((uintptr_t)a);;) {
        if (first == move_resolve((uintptr_t)b))
            return true;
        const uintptr_t again = move_resolve(first);
        if (again == first)
            return false;
        first = again;
    }
}

bool rtgc_value_same_slow_(uint64_t a, uint64_t b)
{
    const uintptr_t first = value_address(a), second = value_address(b);
    return a == b ||
           (first && second && a - first == b - second && rtgc_same((const void *)first, (const void *)second));
}

static bool swap_reference(volatile void *slot, uint64_t expected, uint64_t desired, rtgc_slot_kind holds)
{
    for (bool fenced = false;;) {
        const uint64_t held = rtgc_load_bits_(slot, sizeof held, RTGC_MOVING_);
        if (holds == RTGC_VALUE ? !rtgc_value_same_slow_(held, expected)
                                : !rtgc_same((const void *)held, (const void *)expected)) {
            if (fenced)
                return false;
            atomic_thread_fence(memory_order_seq_cst);
            fenced = true;
            continue;
        }
        desired = move_renew(desired, holds);
        shade(slot_address(held, holds));
        shade(slot_address(desired, holds));
        if (rtgc_cas_bits_(slot, sizeof held, RTGC_HOLDS_NUMBER_, held, desired, RTGC_MOVING_))
            return true;
    }
}

bool rtgc_cas_ref_slow_(volatile void *slot, uint64_t expected, uint64_t desired)
{
    return swap_reference(slot, expected, desired, RTGC_POINTER);
}

bool rtgc_cas_value_slow_(volatile void *slot, uint64_t expected, uint64_t desired)
{
    return swap_reference(slot, expected, desired, RTGC_VALUE);
}
