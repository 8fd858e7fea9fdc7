/* The slow paths behind rtgc_load, rtgc_store, rtgc_cas and rtgc_same.
 *
 * While marking, a store shades both references. The new one keeps black objects from hiding white ones, even from a
 * thread whose stack has not been scanned; the old one lets marking end after two scans of the stacks. None of this
 * holds off a handshake, so a thread may stop anywhere in here without delaying a cycle. */
#include "precise-api/heap/phase.h"
#include "precise-api/moving/access.h"

#include <rtgc.h>

uint64_t rtgc_load_slow_(const volatile void *slot, size_t size)
{
    struct access access = {ACCESS_LOAD, (uintptr_t)slot, size, 0, 0, 0};
    move_access(&access);
    return access.result;
}

void rtgc_store_slow_(volatile void *slot, size_t size, uint64_t bits)
{
    move_access(&(struct access){ACCESS_STORE, (uintptr_t)slot, size, 0, bits, 0});
}

/* A swap is a full fence even if it fails, which here and in rtgc_cas_ref_slow_ it may do after mere loads. */
bool rtgc_cas_slow_(volatile void *slot, size_t size, uint64_t expected, uint64_t desired)
{
    atomic_thread_fence(memory_order_seq_cst);
    struct access access = {ACCESS_CAS, (uintptr_t)slot, size, expected, desired, 0};
    move_access(&access);
    return access.result;
}

static NO_INLINE void store_reference_fully(volatile void *slot, uintptr_t reference)
{
    reference = move_resolve(reference);
    shade(rtgc_load_bits_(slot, sizeof reference, RTGC_MOVING_));
    shade(reference);
    rtgc_store_bits_(slot, sizeof reference, false, reference, RTGC_MOVING_);
}

/* The common case, in which nothing is moving and neither object is white, makes no call. */
void rtgc_store_ref_slow_(volatile void *slot, uint64_t reference)
{
    const cell_state white = atomic_load_explicit(&slabs.shaded, memory_order_acquire);
    if (unlikely(atomic_load_explicit(&forwarding.tables, memory_order_acquire) ||
                 object_state(object_at(reference)) == white ||
                 object_state(object_at(rtgc_plain_load_(slot, sizeof reference))) == white))
        store_reference_fully(slot, reference);
    else
        rtgc_plain_store_(slot, sizeof reference, reference);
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

bool rtgc_cas_ref_slow_(volatile void *slot, uint64_t expected, uint64_t desired)
{
    for (bool fenced = false;;) {
        const uintptr_t held = rtgc_load_bits_(slot, sizeof held, RTGC_MOVING_);
        if (!rtgc_same((const void *)held, (const void *)expected)) {
            if (fenced)
                return false;
            atomic_thread_fence(memory_order_seq_cst);
            fenced = true;
            continue;
        }
        desired = move_resolve(desired);
        shade(held);
        shade(desired);
        if (rtgc_cas_bits_(slot, sizeof held, false, held, desired, RTGC_MOVING_))
            return true;
    }
}
