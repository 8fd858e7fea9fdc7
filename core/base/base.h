/* Small types and arithmetic that the whole library shares. */
#ifndef CORE_BASE_BASE_H
#define CORE_BASE_BASE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NO_INLINE __attribute__((noinline))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* For fields that order nothing. Where order matters the code spells it out and names the partner. */
#define load_relaxed(object) atomic_load_explicit(object, memory_order_relaxed)
#define store_relaxed(object, value) atomic_store_explicit(object, value, memory_order_relaxed)

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define CACHE_LINE 64
#define PAGE_BYTES (4 * KIB)
#define HUGE_PAGE_BYTES (2 * MIB)

typedef uint64_t nanoseconds;
#define MICROSECOND ((nanoseconds)1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define FOREVER UINT64_MAX

/* The addresses from `start` up to, but not including, `end`. */
struct range {
    uintptr_t start, end;
};

static inline uint64_t min_of(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_of(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t clamp(uint64_t value, uint64_t low, uint64_t high)
{
    return min_of(max_of(value, low), high);
}

/* a - b, or zero if that would be negative. */
static inline uint64_t excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline uintptr_t align_down(uintptr_t value, size_t power_of_two)
{
    return value & ~(power_of_two - 1);
}

static inline uintptr_t align_up(uintptr_t value, size_t power_of_two)
{
    return align_down(value + power_of_two - 1, power_of_two);
}

static inline unsigned count_bits(uint64_t bits)
{
    return (unsigned)__builtin_popcountll(bits);
}

static inline unsigned lowest_bit(uint64_t bits)
{
    return (unsigned)__builtin_ctzll(bits);
}

/* The lowest `count` bits; all of them from 64 up. */
static inline uint64_t low_bits(size_t count)
{
    return count >= 64 ? UINT64_MAX : ((uint64_t)1 << count) - 1;
}

/* Removes the lowest run of set bits from `*bits`, which is not zero, and returns its positions. */
static inline struct range take_bit_run(uint64_t *bits)
{
    const unsigned first = lowest_bit(*bits);
    const uint64_t beyond = *bits + ((uint64_t)1 << first);
    *bits &= beyond;
    return (struct range){first, beyond ? lowest_bit(beyond) : 64};
}

static inline struct range range_of(uintptr_t start, size_t bytes)
{
    return (struct range){start, start + bytes};
}

static inline size_t range_bytes(struct range range)
{
    return excess(range.end, range.start);
}

static inline bool range_has(struct range range, uintptr_t address)
{
    return address >= range.start && address < range.end;
}

static inline struct range range_clip(struct range range, struct range bounds)
{
    return (struct range){max_of(range.start, bounds.start), min_of(range.end, bounds.end)};
}

static inline bool ranges_overlap(struct range a, struct range b)
{
    return range_bytes(range_clip(a, b)) != 0;
}

/* Adds a word to a running hash, whose high bits are the best. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t word)
{
    return (hash + (hash >> 32) + word) * 0x9e3779b97f4a7c15U;
}

/* Receives ranges from a walk. Embed it first in a struct to give it more state. */
struct range_visitor {
    void (*visit)(struct range_visitor *self, struct range range);
};

struct fallible_visitor {
    struct range_visitor visitor;
    bool failed;
};

struct byte_counter {
    struct range_visitor visitor;
    size_t bytes;
};

static inline void byte_counter_add(struct range_visitor *visitor, struct range bytes)
{
    ((struct byte_counter *)visitor)->bytes += range_bytes(bytes);
}

static inline struct byte_counter byte_counter_new(void)
{
    return (struct byte_counter){{byte_counter_add}, 0};
}

static inline void atomic_raise(_Atomic uint64_t *object, uint64_t value)
{
    uint64_t seen = load_relaxed(object);
    while (seen < value && !atomic_compare_exchange_weak(object, &seen, value)) {
    }
}

/* Keeps `address` in a register or on the stack up to this point, where the collector will find it, and keeps the
 * compiler from moving memory accesses across. */
static ALWAYS_INLINE void keep_visible(uintptr_t address)
{
    __asm__ volatile("" : : "r"(address) : "memory");
}

/* Marks a global as the library's own, so that it is reached without the global offset table. */
#define INTERNAL extern __attribute__((visibility("hidden")))

#endif
