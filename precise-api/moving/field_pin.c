/* Deferred field pinning (Österlund and Löwe, Block-Free Concurrent GC). t/models/field-pin.pml is its model.
 *
 *   CLAIMED --no hazard pointer on it, copied, and still CLAIMED--> IN_COPY
 *    |   ^
 *    |   +--the collector tries again--+
 *    +--a writer impedes the copy--> IN_ORIGINAL
 *
 * A writer sets a hazard pointer to the word and then reads its status; the collector sets the status and then reads
 * the hazard pointers. Only this slow path has the fence. A word that stays pinned leaves its object half moved, and
 * fully usable, until a later cycle. */
#include "precise-api/moving/field_pin.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

#include <string.h>

#define HAZARD_BUCKETS 1021 /* a prime, so that one field of many objects is spread over all */
#define COPY_ATTEMPTS 16
/* How many pauses a writer lets pass before it impedes a copy. Without them a word that is written in a tight loop
 * would never move. */
#define WRITER_SPINS 24

/* Accesses that a thread can be in at once, by way of signal handlers, and still have cleared after a jump. */
#define NESTING 4
#define WORD_BITS 35
_Static_assert(HEAP_CAPACITY / sizeof(uint64_t) < (uint64_t)1 << WORD_BITS, "every word has a number");

/* A word's number in the heap, and above it that of the access, so that each hazard pointer has one owner. */
typedef uint64_t hazard;

/* Hazard pointers are filed by the word that they pin, so the collector reads one cache line however many threads there
 * are, and a signal handler's access does not displace the one that it interrupted. */
struct hazard_bucket {
    _Alignas(CACHE_LINE) _Atomic hazard pinned[7];
    _Atomic hazard overflow; /* counts the writers that found no room; they pin every word of the bucket */
};

static struct hazard_bucket hazards[HAZARD_BUCKETS];
static _Atomic uint64_t threads_numbered;

/* A write that is under way. A signal handler may jump out of it at any instruction. */
struct writing {
    uintptr_t stack_place; /* 0 if there is none */
    hazard value;
    _Atomic hazard *slot;     /* may hold `value` */
    _Atomic hazard *overflow; /* counts this write */
};

static __thread struct {
    uint64_t number;
    volatile struct writing writings[NESTING];
} own;

/* Never 0, which a vacant slot would match: the heap's first block is not used. */
static uint64_t number_of(uintptr_t word)
{
    return (word - heap.base) / sizeof(uint64_t);
}

static struct hazard_bucket *bucket_of(uintptr_t word)
{
    return &hazards[number_of(word) % HAZARD_BUCKETS];
}

static volatile struct writing *pin_word(uintptr_t word, volatile struct writing *spare)
{
    if (unlikely(!own.number))
        own.number = atomic_fetch_add(&threads_numbered, 1) + 1;
    size_t depth = 0;
    while (depth < NESTING && own.writings[depth].stack_place)
        depth++;
    volatile struct writing *writing = likely(depth < NESTING) ? &own.writings[depth] : spare;
    writing->stack_place = (uintptr_t)spare;
    const hazard value = writing->value = (own.number * (NESTING + 1) + depth) << WORD_BITS | number_of(word);
    struct hazard_bucket *bucket = bucket_of(word);
    for (_Atomic hazard *slot = bucket->pinned; slot < bucket->pinned + COUNT_OF(bucket->pinned); slot++) {
        hazard vacant = 0;
        writing->slot = slot;
        if (atomic_compare_exchange_strong(slot, &vacant, value))
            return writing;
    }
    /* A jump from between these two steps leaves the count up. */
    atomic_fetch_add(&bucket->overflow, 1);
    writing->overflow = &bucket->overflow;
    return writing;
}

static void unpin_word(volatile struct writing *writing)
{
    _Atomic hazard *const slot = writing->slot, *const overflow = writing->overflow;
    writing->overflow = NULL;
    if (unlikely(overflow))
        atomic_fetch_sub(overflow, 1);
    else if (slot && load_relaxed(slot) == writing->value)
        atomic_store_explicit(slot, 0, memory_order_release);
    writing->slot = NULL;
    writing->stack_place = 0;
}

void field_pin_unwind(struct range left)
{
    for (size_t depth = 0; own.number && depth < NESTING; depth++)
        if (range_has(left, own.writings[depth].stack_place))
            unpin_word(&own.writings[depth]);
}

static bool is_pinned(uintptr_t word)
{
    const struct hazard_bucket *bucket = bucket_of(word);
    for (size_t i = 0; i < COUNT_OF(bucket->pinned); i++)
        if ((atomic_load(&bucket->pinned[i]) & low_bits(WORD_BITS)) == number_of(word))
            return true;
    return atomic_load(&bucket->overflow);
}

static _Atomic uint64_t *status_of(struct moving_cell cell, const struct access *access)
{
    struct transit *transit = (struct transit *)move_target_of(cell.seen);
    return &transit->words[(access->address - cell.start) / sizeof(uint64_t)].status;
}

/* Where the field is, given its status, or 0 if the transit may be another object's by now. */
static uintptr_t place_of(struct moving_cell cell, const struct access *access, uint64_t status)
{
    const uintptr_t copy = atomic_load(&((struct transit *)move_target_of(cell.seen))->copy);
    keep_visible(copy);
    if (atomic_load(cell.word) != cell.seen)
        return 0;
    return status == cell.start + IN_COPY ? copy + (access->address - cell.start) : access->address;
}

/* A load needs no pin: the original is right if the word had not left it afterwards. */
static bool load(struct moving_cell cell, struct access *access)
{
    access_at(access->address, access);
    const uintptr_t place = place_of(cell, access, atomic_load(status_of(cell, access)));
    race_point(RACE_STATUS_READ);
    if (place && place != access->address)
        access_at(place, access);
    return place;
}

static uintptr_t place_to_write(struct moving_cell cell, const struct access *access)
{
    cell.seen = atomic_load(cell.word);
    if (move_state_of(cell.seen) != MOVE_EXPANDED)
        return move_state_of(cell.seen) == MOVE_FORWARDED ? 0 : access->address;
    uint64_t status = cell.start + CLAIMED;
    atomic_compare_exchange_strong(status_of(cell, access), &status, cell.start + IN_ORIGINAL);
    return place_of(cell, access, status);
}

static bool write_pinned(struct moving_cell cell, struct access *access)
{
    if (move_state_of(cell.seen) == MOVE_EXPANDED)
        for (unsigned i = 0; i < WRITER_SPINS && load_relaxed(status_of(cell, access)) == cell.start + CLAIMED; i++)
            os_spin();
    const uintptr_t word = align_down(access->address, sizeof(uint64_t));
    volatile struct writing spare = {0}, *const writing = pin_word(word, &spare);
    race_point(RACE_PROTECTED);
    const uintptr_t place = place_to_write(cell, access);
    race_point(RACE_STATUS_READ);
    if (place)
        access_at(place, access);
    unpin_word(writing);
    return place;
}

static bool field_pin_access(struct moving_cell cell, struct access *access)
{
    return access->kind == ACCESS_LOAD ? load(cell, access) : write_pinned(cell, access);
}

static bool field_pin_copy_word(uintptr_t original, struct transit *transit, size_t index)
{
    _Atomic uint64_t *status = &transit->words[index].status;
    _Atomic uint64_t *from = (_Atomic uint64_t *)original + index,
                     *to = (_Atomic uint64_t *)load_relaxed(&transit->copy) + index;
    for (unsigned attempt = 0; attempt < COPY_ATTEMPTS; attempt++) {
        uint64_t seen = atomic_load(status);
        if (seen == original + IN_COPY)
            return true;
        if (seen != original + CLAIMED)
            atomic_store(status, seen = original + CLAIMED);
        if (is_pinned((uintptr_t)from)) {
            os_spin();
            continue;
        }
        const uint64_t value = atomic_load(from);
        race_point(RACE_WORD_READ);
        /* An object that has no copy stays where it is, and a writer that impedes us writes there. */
        if (to != from)
            store_relaxed(to, value);
        race_point(RACE_WORD_WRITTEN);
        if (atomic_compare_exchange_strong(status, &seen, original + IN_COPY))
            return true;
    }
    return false;
}

void field_pin_after_fork(void)
{
    if (load_relaxed(&threads_numbered))
        memset(hazards, 0, sizeof hazards);
}

const struct mover field_pin_mover = {CLAIMED, field_pin_access, field_pin_copy_word};
