/* A stack of up to 2^k bytes is filed under k and the 2^k-byte granule in which it starts, so an address is in a stack
 * of its own granule or of the one before. A record keeps its key for good, and so never leaves its bucket. */
#include "precise-api/stacks/fiber_table.h"

#include "precise-api/collector/leftovers.h"

#define BUCKET_BITS 14
#define LEAST_ORDER 12
#define ORDERS 64
#define KEY_OF_HOMES 0

struct fiber *_Atomic newest_fiber;

static struct {
    _Atomic uint64_t orders; /* a bit for each k in use */
    _Atomic uint64_t serial;
    struct fiber *_Atomic buckets[(size_t)1 << BUCKET_BITS];
} table;

static uint64_t key_of(unsigned order, uintptr_t granule)
{
    return granule * ORDERS + order;
}

static struct fiber *_Atomic *bucket_of(uint64_t key)
{
    return &table.buckets[hash_mix(0, key) >> (64 - BUCKET_BITS)];
}

struct fiber *fiber_at(uintptr_t address)
{
    struct fiber *latest = NULL;
    for (uint64_t orders = atomic_load(&table.orders); orders; orders &= orders - 1)
        for (uintptr_t back = 0; back < 2; back++) {
            const uint64_t key = key_of(lowest_bit(orders), (address >> lowest_bit(orders)) - back);
            for (struct fiber *fiber = atomic_load(bucket_of(key)); fiber; fiber = fiber->next_in_bucket)
                if (fiber->key == key && fiber_state_of(atomic_load(&fiber->state)) >= FIBER_IDLE &&
                    range_has(fiber->stack, address) && (!latest || fiber->serial > latest->serial))
                    latest = fiber;
        }
    return latest;
}

bool fiber_holds(uintptr_t address)
{
    if (fiber_at(address))
        return true;
    FOR_EACH_FIBER(fiber) {
        if (range_has(fiber->stack, address))
            return true;
        for (const struct range_entry *entry = atomic_load(&fiber->ranges); entry; entry = entry->next)
            if (range_has((struct range){atomic_load(&entry->start), atomic_load(&entry->end)}, address))
                return true;
    }
    return false;
}

void fiber_drop_ranges(struct fiber *fiber)
{
    for (struct range_entry *entry = atomic_load(&fiber->ranges); entry; entry = entry->next)
        atomic_store(&entry->range, NULL);
}

/* A stack that the new one overlaps has gone, unless the new one may be an array in one of its frames. */
static void evict_at(uintptr_t address, struct range stack)
{
    for (struct fiber *fiber; (fiber = fiber_at(address));) {
        const uint64_t seen = atomic_load(&fiber->state);
        const bool may_enclose = fiber->stack.start <= stack.start && fiber->stack.end > stack.end;
        if (may_enclose || fiber->origin == FIBER_MAPPED || !range_has(fiber->stack, address) ||
            (fiber_state_of(seen) != FIBER_IDLE && fiber_state_of(seen) != FIBER_SUSPENDED))
            return;
        fiber_advance(fiber, seen, FIBER_VACANT);
    }
}

static struct fiber *take_record(uint64_t key)
{
    for (struct fiber *fiber = atomic_load(bucket_of(key)); fiber; fiber = fiber->next_in_bucket) {
        const uint64_t seen = atomic_load(&fiber->state);
        if (fiber->key == key && fiber_state_of(seen) == FIBER_VACANT && fiber_advance(fiber, seen, FIBER_PREPARING))
            return fiber;
    }
    struct fiber *fiber = store_take(&heap.metadata, sizeof *fiber);
    if (!fiber)
        return NULL;
    store_relaxed(&fiber->state, FIBER_PREPARING);
    fiber->key = key;
    fiber->next_in_bucket = atomic_load(bucket_of(key));
    while (!atomic_compare_exchange_weak(bucket_of(key), &fiber->next_in_bucket, fiber)) {
    }
    fiber->older = atomic_load(&newest_fiber);
    while (!atomic_compare_exchange_weak(&newest_fiber, &fiber->older, fiber)) {
    }
    return fiber;
}

struct fiber *fiber_claim(struct range stack, enum fiber_origin origin)
{
    uint64_t key = KEY_OF_HOMES;
    if (origin != FIBER_HOME) {
        unsigned order = LEAST_ORDER;
        while (order < ORDERS - 1 && (size_t)1 << order < range_bytes(stack))
            order++;
        atomic_fetch_or(&table.orders, (uint64_t)1 << order);
        key = key_of(order, stack.start >> order);
        evict_at(stack.start, stack);
        evict_at(stack.end - 1, stack);
    }
    struct fiber *fiber = take_record(key);
    if (!fiber)
        return NULL;
    if (fiber->origin == FIBER_OF_CONTEXT || fiber->origin == FIBER_REGISTERED)
        if (fiber->stack.start != stack.start || fiber->stack.end != stack.end)
            leftovers_retire(fiber->stack);
    fiber->stack = stack;
    fiber->serial = atomic_fetch_add(&table.serial, 1);
    fiber->owner = 0;
    fiber->origin = origin;
    fiber->ends_unseen = fiber->has_inner = fiber->guarded = false;
    fiber->sp = stack.end;
    fiber->registers = (struct saved_registers){0};
    fiber->youngest = fiber->barrier = NULL;
    fiber->cloned = NULL;
    store_relaxed(&fiber->begun, 0);
    store_relaxed(&fiber->owed_from, stack.end);
    fiber_drop_ranges(fiber);
    return fiber;
}
