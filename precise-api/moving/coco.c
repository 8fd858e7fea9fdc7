/* CoCo's copy protocol (Pizlo, Frampton, Petrank and Steensgaard, STOPLESS). t/models/coco.pml is its model.
 *
 *   IN_ORIGINAL --a thread writes--> IN_WIDE --the collector has copied this very value--> IN_COPY
 *        +-------------------------the collector has copied the original---------------------^
 *
 * Each step is one 16-byte compare-and-swap of a status and its value. Nobody writes to an EXPANDED original. */
#include "precise-api/moving/coco.h"

#include "precise-api/heap/race_point.h"

/* A thread sets up a wide object only if that is quick. */
#define LARGEST_TO_EXPAND ((size_t)512)

struct wide_pair {
    uint64_t status, value;
};

static bool swap_pair(struct transit_word *word, struct wide_pair expected, struct wide_pair desired)
{
    return __sync_bool_compare_and_swap((__uint128_t *)word, (__uint128_t)expected.value << 64 | expected.status,
                                        (__uint128_t)desired.value << 64 | desired.status);
}

/* A status never comes back, so the value belongs with it if it is the same on both sides. */
static struct wide_pair read_pair(struct transit_word *word)
{
    for (;;) {
        const uint64_t status = atomic_load(&word->status);
        const uint64_t value = atomic_load(&word->value);
        if (atomic_load(&word->status) == status)
            return (struct wide_pair){status, value};
    }
}

static struct transit *take_wide(size_t cell_bytes)
{
    struct transit_pool *pool = atomic_load(&moving.pool);
    if (!pool || cell_bytes > LARGEST_TO_EXPAND || load_relaxed(&pool->used) >= sizeof pool->room)
        return NULL;
    const size_t bytes = transit_bytes(cell_bytes), offset = atomic_fetch_add(&pool->used, bytes);
    return offset + bytes <= sizeof pool->room ? (struct transit *)&pool->room[offset] : NULL;
}

/* In the copy phase a writer expands the object. Before it, or with no wide object to be had, it writes to the original
 * under a taint, which nobody expands past. */
static bool write_tagged(struct moving_cell cell, struct access *access)
{
    struct transit *wide = atomic_load(&moving.phase) == MOVER_COPY ? take_wide(cell.bytes) : NULL;
    if (wide) {
        move_expand(cell, wide, &coco_mover);
        return false;
    }
    if (!atomic_compare_exchange_strong(cell.word, &cell.seen, cell.seen + MOVE_TAINT))
        return false;
    race_point(RACE_PROTECTED);
    access_at(access->address, access);
    atomic_fetch_sub(cell.word, MOVE_TAINT);
    return true;
}

static bool access_expanded(struct moving_cell cell, struct access *access)
{
    struct transit *wide = (struct transit *)move_target_of(cell.seen);
    const size_t offset = access->address - cell.start;
    struct transit_word *word = &wide->words[offset / sizeof(uint64_t)];
    const uint64_t original = atomic_load((_Atomic uint64_t *)align_down(access->address, sizeof(uint64_t)));
    const struct wide_pair pair = read_pair(word);
    const uintptr_t copy = atomic_load(&wide->copy);
    keep_visible(copy);
    /* Once the object is FORWARDED, the wide object may be another's. */
    if (atomic_load(cell.word) != cell.seen)
        return false;
    race_point(RACE_STATUS_READ);
    if (pair.status == cell.start + IN_COPY) {
        access_at(copy + offset, access);
        return true;
    }

    const uint64_t whole = pair.status == cell.start + IN_WIDE ? pair.value : original;
    const size_t shift = offset % sizeof(uint64_t) * 8;
    const uint64_t mask = low_bits(access->size * 8) << shift, field = (whole & mask) >> shift;
    if (access->kind == ACCESS_LOAD || (access->kind == ACCESS_CAS && field != access->expected)) {
        access->result = access->kind == ACCESS_LOAD ? field : false;
        return true;
    }
    access->result = true;
    return swap_pair(word, pair, (struct wide_pair){cell.start + IN_WIDE, (whole & ~mask) | access->desired << shift});
}

static bool coco_access(struct moving_cell cell, struct access *access)
{
    return move_state_of(cell.seen) == MOVE_TAGGED ? write_tagged(cell, access) : access_expanded(cell, access);
}

/* It fails only when a thread's write has succeeded, and then tries again. */
static bool coco_copy_word(uintptr_t original, struct transit *wide, size_t index)
{
    struct transit_word *word = &wide->words[index];
    _Atomic uint64_t *from = (_Atomic uint64_t *)original + index,
                     *to = (_Atomic uint64_t *)load_relaxed(&wide->copy) + index;
    for (;;) {
        const struct wide_pair pair = read_pair(word);
        if (pair.status == original + IN_COPY)
            return true;
        const uint64_t value = pair.status == original + IN_WIDE ? pair.value : load_relaxed(from);
        race_point(RACE_WORD_READ);
        store_relaxed(to, value);
        race_point(RACE_WORD_WRITTEN);
        if (swap_pair(word, pair, (struct wide_pair){original + IN_COPY, value}))
            return true;
    }
}

const struct mover coco_mover = {IN_ORIGINAL, coco_access, coco_copy_word};
