#include "core/heap/heap.h"

#include "core/base/settings.h"
#include "core/heap/zeros.h"
#include "core/os/kernel.h"
#include "core/os/pages.h"

#include <string.h>

#define GROUP_BLOCKS 64
#define NOT_FOUND SIZE_MAX

#define FIRST_CHUNK (4 * MIB)
#define LARGEST_CHUNK (64 * MIB)
/* While fresh pages are being taken, resident memory may exceed the recent peak by this much and an eighth. */
#define IDLE_ALLOWANCE (8 * MIB)

/* Idle memory that heap_warm keeps ready for a growing heap. */
#define WARM_RESERVE (2 * HUGE_PAGE_BYTES)
/* Huge pages would be much of a smaller heap, which has a collector's thread only for the sake of some feature. */
#define WARM_FROM (32 * MIB)

/* The first three leave out the blocks that are set aside. */
enum choice { ORDINARY_BLOCKS, RESIDENT_BLOCKS, ABSENT_BLOCKS, BLOCKS_SET_ASIDE, ANY_BLOCKS };

/* One bit of each word for each of 64 blocks. */
struct block_group {
    _Atomic uint64_t vacant;
    _Atomic uint64_t resident; /* may hold data; changed only by whoever has claimed the block */
    _Atomic uint64_t aged;     /* was idle at the last tick and has not been taken since */
    _Atomic uint64_t guarded;
    _Atomic uint64_t warmed;    /* resident through heap_warm alone, and so clear, and kept for dense requests */
    _Atomic uint64_t refaulted; /* has lost its pages for the sake of a zeroed request, and not been purged since */
    _Atomic uint64_t set_aside; /* for sparse requests */
};

struct heap heap;
_Atomic uint64_t guard_count;

static struct {
    struct region groups, table;
    _Atomic size_t first_vacant; /* a hint: no group before this one has a vacancy that is not set aside */
    _Atomic nanoseconds next_tick;
    _Atomic size_t peak, earlier_peak; /* of the bytes in use: since the last tick, and between the two before */
    _Atomic bool walled_in, encloses_foreign_mapping;
} pool;

static struct block_group *group_at(size_t index)
{
    return (struct block_group *)pool.groups.start + index;
}

static size_t group_count(size_t heap_size)
{
    return ((heap_size >> BLOCK_SHIFT) + GROUP_BLOCKS - 1) / GROUP_BLOCKS;
}

/* Runs are ranges of block numbers. */
static struct range run_of(struct range addresses)
{
    return (struct range){(addresses.start - heap.base) >> BLOCK_SHIFT,
                          (addresses.end - heap.base + BLOCK_BYTES - 1) >> BLOCK_SHIFT};
}

static struct range addresses_of(size_t group, struct range bits)
{
    const uintptr_t origin = heap.base + ((group * GROUP_BLOCKS) << BLOCK_SHIFT);
    return (struct range){origin + (bits.start << BLOCK_SHIFT), origin + (bits.end << BLOCK_SHIFT)};
}

static uint64_t bits_in_group(struct range run, size_t group)
{
    const size_t origin = group * GROUP_BLOCKS;
    return low_bits(run.end - origin) & ~low_bits(excess(run.start, origin));
}

#define FOR_EACH_GROUP(group, run) \
    for (size_t group = (run).start / GROUP_BLOCKS; (group)*GROUP_BLOCKS < (run).end; (group)++)

static void make_vacant(struct range run)
{
    FOR_EACH_GROUP(group, run)
        atomic_fetch_or(&group_at(group)->vacant, bits_in_group(run, group));
    if (run.start / GROUP_BLOCKS < load_relaxed(&pool.first_vacant))
        store_relaxed(&pool.first_vacant, run.start / GROUP_BLOCKS);
}

static bool claim(struct range run)
{
    FOR_EACH_GROUP(group, run) {
        const uint64_t bits = bits_in_group(run, group);
        uint64_t vacant = load_relaxed(&group_at(group)->vacant);
        do {
            if ((vacant & bits) != bits) {
                if (group * GROUP_BLOCKS > run.start)
                    make_vacant((struct range){run.start, group * GROUP_BLOCKS});
                return false;
            }
        } while (!atomic_compare_exchange_weak(&group_at(group)->vacant, &vacant, vacant & ~bits));
    }
    return true;
}

static uint64_t suitable_blocks(const struct block_group *group, const struct block_request *request,
                                enum choice choice)
{
    if (choice == ANY_BLOCKS)
        return UINT64_MAX;
    if (choice == BLOCKS_SET_ASIDE)
        return load_relaxed(&group->set_aside);
    const uint64_t ordinary = ~(load_relaxed(&group->set_aside) | (request->dense ? 0 : load_relaxed(&group->warmed)));
    if (choice == ORDINARY_BLOCKS)
        return ordinary;
    return ordinary & (load_relaxed(&group->resident) ^ (choice == ABSENT_BLOCKS ? UINT64_MAX : 0));
}

/* The first block of the lowest vacant run that suits the request. */
static size_t find_run(const struct block_request *request, size_t first_group, enum choice choice)
{
    const size_t groups = group_count(atomic_load(&heap.size));
    struct range run = {0, 0};
    for (size_t group = first_group; group < groups; group++) {
        const struct block_group *const blocks = group_at(group);
        const uint64_t vacant = load_relaxed(&blocks->vacant);
        if (!(vacant & ~load_relaxed(&blocks->set_aside)) && group == load_relaxed(&pool.first_vacant))
            store_relaxed(&pool.first_vacant, group + 1);
        for (uint64_t bits = vacant ? vacant & suitable_blocks(blocks, request, choice) : 0; bits;) {
            const struct range piece = addresses_of(group, take_bit_run(&bits));
            run = (struct range){run.end == piece.start ? run.start : piece.start, piece.end};
            const uintptr_t start = align_up(run.start, request->alignment);
            if (start + request->bytes <= run.end)
                return (start - heap.base) >> BLOCK_SHIFT;
        }
    }
    return NOT_FOUND;
}

static bool claim_any(const struct block_request *request, size_t first_group, enum choice choice, struct range *run)
{
    for (size_t first; (first = find_run(request, first_group, choice)) != NOT_FOUND;) {
        *run = range_of(first, request->bytes >> BLOCK_SHIFT);
        if (claim(*run))
            return true;
    }
    return false;
}

static bool map_chunk(size_t offset, size_t bytes)
{
    const size_t size = offset + bytes;
    const enum map_result result = region_ensure(&pool.table, (size >> BLOCK_SHIFT) * sizeof(block_slot)) &&
                                           region_ensure(&pool.groups, group_count(size) * sizeof(struct block_group))
                                       ? os_map(range_of(heap.base + offset, bytes))
                                       : MAP_REFUSED;
    if (result == MAP_OCCUPIED)
        atomic_store(&pool.walled_in, true);
    return result == MAP_DONE;
}

/* Adds at least `needed` bytes at the end of the heap. Threads that grow it together each map a chunk of their own. */
static bool grow(size_t needed)
{
    const size_t least = align_up(needed, HUGE_PAGE_BYTES);
    size_t bytes = max_of(least, align_up(min_of(atomic_load(&heap.size) / 4, LARGEST_CHUNK), HUGE_PAGE_BYTES));
    for (;; bytes = least) {
        size_t offset = atomic_load(&heap.extent);
        do {
            if (heap_is_walled_in() || bytes > HEAP_CAPACITY - offset)
                return false;
        } while (!atomic_compare_exchange_weak(&heap.extent, &offset, offset + bytes));
        if (map_chunk(offset, bytes)) {
            const struct range chunk = range_of(heap.base + offset, bytes);
            atomic_raise(&heap.size, offset + bytes);
            /* Block 0 stays out of use: `heap.base` is in scanned memory and would keep its first cell alive. */
            make_vacant((struct range){max_of(run_of(chunk).start, 1), run_of(chunk).end});
            return true;
        }
        /* If another chunk has been added since, ours remains a hole. */
        size_t end = offset + bytes;
        if (!atomic_compare_exchange_strong(&heap.extent, &end, offset) && heap_is_walled_in())
            atomic_store(&pool.encloses_foreign_mapping, true);
        if (bytes == least)
            return false;
    }
}

bool heap_init(void)
{
    for (unsigned attempt = 0; window_choose(attempt); attempt++) {
        heap = (struct heap){.base = window.heap};
        memset(&pool, 0, sizeof pool);
        region_open(&pool.groups, group_count(HEAP_CAPACITY) * sizeof(struct block_group));
        region_open(&pool.table, (HEAP_CAPACITY >> BLOCK_SHIFT) * sizeof(block_slot));
        region_open(&heap.metadata.region, 24 * GIB);
        region_open(&heap.stacks.region, 16 * GIB);
        heap.table = (block_slot *)pool.table.start;
        if (grow(FIRST_CHUNK))
            return true;
    }
    heap = (struct heap){0};
    return false;
}

bool heap_is_walled_in(void)
{
    return load_relaxed(&pool.walled_in);
}

bool heap_encloses_foreign_mapping(void)
{
    return load_relaxed(&pool.encloses_foreign_mapping);
}

size_t heap_footprint(void)
{
    const size_t table = (load_relaxed(&heap.size) >> BLOCK_SHIFT) * sizeof(block_slot);
    return load_relaxed(&stats.heap_bytes) + load_relaxed(&heap.metadata.used) + table;
}

void heap_refund(size_t bytes)
{
    atomic_fetch_sub_explicit(&stats.heap_bytes, bytes, memory_order_relaxed);
}

size_t heap_limit(void)
{
    return settings.heap_max == NO_LIMIT ? NO_LIMIT : excess(settings.heap_max, load_relaxed(&heap.reserve));
}

static bool charge_up_to(size_t bytes, size_t limit)
{
    stat_add(&stats.heap_bytes, bytes);
    if (heap_footprint() <= limit)
        return true;
    heap_refund(bytes);
    return false;
}

bool heap_charge(size_t bytes)
{
    return charge_up_to(bytes, heap_limit());
}

static void clear_bits(_Atomic uint64_t *word, uint64_t bits)
{
    if (load_relaxed(word) & bits)
        atomic_fetch_and(word, ~bits);
}

/* The program may never touch the blocks, so they lose their pages. If they come round again, they are in steady use,
 * and clearing them is quicker than faulting them in. That reads them, which some kernels count as a touch. */
static void zero_blocks(size_t index, uint64_t bits, size_t request_bytes)
{
    _Atomic uint64_t *refaulted = &group_at(index)->refaulted;
    uint64_t by_hand = request_bytes <= LARGEST_RECYCLED ? bits & load_relaxed(refaulted) : 0;
    for (uint64_t rest = pages_share_zeros() ? 0 : by_hand; rest;) {
        const struct range run = take_bit_run(&rest);
        if (!pages_are_mostly_resident(addresses_of(index, run)))
            by_hand &= ~bits_in_group(run, 0);
    }
    if (bits != by_hand)
        atomic_fetch_or(refaulted, bits);
    for (uint64_t rest = bits & ~by_hand; rest;) {
        const struct range run = take_bit_run(&rest);
        if (!os_discard(addresses_of(index, run)))
            by_hand |= bits_in_group(run, 0);
    }
    while (by_hand)
        clear_sparingly(addresses_of(index, take_bit_run(&by_hand)));
}

static size_t room_for_idle(void)
{
    return excess(min_of(settings.heap_max, load_relaxed(&heap.ceiling)), heap_footprint());
}

/* Books a claimed run as in use. Fresh pages are paid for with idle ones, so that those do not add to the peak.
 * Returns the bytes that may have held data. */
static size_t occupy(struct range run, const struct block_request *request)
{
    size_t recycled = 0, dirty = 0;
    FOR_EACH_GROUP(index, run) {
        struct block_group *group = group_at(index);
        const uint64_t bits = bits_in_group(run, index);
        const uint64_t resident = load_relaxed(&group->resident) & bits;
        if (resident != bits)
            atomic_fetch_or(&group->resident, bits);
        const uint64_t used_before = resident & ~load_relaxed(&group->warmed);
        clear_bits(&group->aged, bits);
        clear_bits(&group->warmed, bits);
        if (request->zeroed)
            zero_blocks(index, used_before, request->bytes);
        dirty += count_bits(used_before);
        recycled += count_bits(resident);
    }
    const size_t idle = (atomic_fetch_sub(&heap.idle_blocks, recycled) - recycled) << BLOCK_SHIFT;
    const size_t fresh = (range_bytes(run) - recycled) << BLOCK_SHIFT;
    const size_t in_use = load_relaxed(&stats.heap_bytes);
    if (request->dense && in_use >= WARM_FROM && idle <= WARM_RESERVE / 2 &&
        (fresh || in_use > load_relaxed(&stats.peak_heap_bytes)))
        store_relaxed(&heap.growing, true);
    atomic_raise(&stats.peak_heap_bytes, in_use);
    atomic_raise(&pool.peak, in_use);
    if (fresh && idle && !request->sparse) {
        const size_t peak = max_of(load_relaxed(&pool.peak), load_relaxed(&pool.earlier_peak));
        const size_t allowance = min_of(excess(peak + peak / 8 + IDLE_ALLOWANCE, in_use), room_for_idle());
        heap_purge(min_of(fresh, excess(idle, allowance)));
    }
    return dirty << BLOCK_SHIFT;
}

static bool claim_absent_huge_page(struct range *run)
{
    const struct block_request request = {HUGE_PAGE_BYTES, HUGE_PAGE_BYTES, .dense = true};
    for (;;) {
        if (!claim_any(&request, load_relaxed(&pool.first_vacant), ABSENT_BLOCKS, run)) {
            if (!grow(HUGE_PAGE_BYTES))
                return false;
            continue;
        }
        /* They may have been used between the search and the claim. A huge page lies within one group. */
        const size_t group = run->start / GROUP_BLOCKS;
        if (!(load_relaxed(&group_at(group)->resident) & bits_in_group(*run, group)))
            return true;
        make_vacant(*run);
    }
}

/* Sparse runs lie together, since each may become a mapping of its own. Among other blocks they would break up huge
 * pages, and the kernel would flush the TLB for each piece whenever writes are tracked. */
static bool claim_aside(const struct block_request *request, struct range *run)
{
    while (!claim_any(request, 0, BLOCKS_SET_ASIDE, run)) {
        if (!claim_absent_huge_page(run))
            return false;
        os_prefer_huge_pages(addresses_of(0, *run), false);
        FOR_EACH_GROUP(group, *run)
            atomic_fetch_or(&group_at(group)->set_aside, bits_in_group(*run, group));
        make_vacant(*run);
    }
    return true;
}

static bool claim_ordinary(const struct block_request *request, struct range *run)
{
    const bool may_choose = load_relaxed(&heap.idle_blocks) >= request->bytes >> BLOCK_SHIFT;
    if ((may_choose && claim_any(request, load_relaxed(&pool.first_vacant), RESIDENT_BLOCKS, run)) ||
        claim_any(request, load_relaxed(&pool.first_vacant), ORDINARY_BLOCKS, run))
        return true;
    store_relaxed(&pool.first_vacant, 0);
    while (!claim_any(request, 0, ORDINARY_BLOCKS, run))
        if (!grow(request->bytes + request->alignment - BLOCK_BYTES))
            return false;
    return true;
}

uintptr_t heap_take(struct block_request request, size_t *recycled)
{
    if (!charge_up_to(request.bytes, request.from_reserve ? settings.heap_max : heap_limit()))
        return 0;
    struct range run;
    if (!(request.sparse ? claim_aside : claim_ordinary)(&request, &run) && !claim_any(&request, 0, ANY_BLOCKS, &run)) {
        heap_refund(request.bytes);
        return 0;
    }
    *recycled = occupy(run, &request);
    return heap.base + (run.start << BLOCK_SHIFT);
}

bool heap_take_at(struct range blocks)
{
    if (!heap_charge(range_bytes(blocks)))
        return false;
    const uintptr_t end = heap_range().end;
    const struct range inside = run_of((struct range){blocks.start, min_of(blocks.end, end)});
    if (claim(inside)) {
        if (blocks.end <= end ||
            (grow(blocks.end - end) && heap_has(blocks.end - 1) && claim(run_of((struct range){end, blocks.end})))) {
            occupy(run_of(blocks), &(const struct block_request){0});
            return true;
        }
        make_vacant(inside);
    }
    heap_refund(range_bytes(blocks));
    return false;
}

void heap_give(struct range blocks)
{
    heap_refund(range_bytes(blocks));
    heap_vacate(blocks);
}

void heap_vacate(struct range blocks)
{
    const struct range run = run_of(blocks);
    if (heap_is_guarded(blocks)) {
        /* Blocks that cannot be made ordinary again are never used again. */
        if (!os_replace(blocks))
            return;
        FOR_EACH_GROUP(group, run)
            atomic_fetch_and(&group_at(group)->guarded, ~bits_in_group(run, group));
    }
    size_t resident = 0;
    FOR_EACH_GROUP(group, run)
        resident += count_bits(load_relaxed(&group_at(group)->resident) & bits_in_group(run, group));
    atomic_fetch_add(&heap.idle_blocks, resident);
    make_vacant(run);
}

void heap_note_empty(struct range blocks)
{
    const struct range run = run_of(blocks);
    FOR_EACH_GROUP(group, run)
        atomic_fetch_and(&group_at(group)->resident, ~bits_in_group(run, group));
}

static bool warm_huge_page(void)
{
    struct range run;
    if (!claim_absent_huge_page(&run))
        return false;
    const struct range page = addresses_of(0, run);
    os_prefer_huge_pages(page, true);
    for (uintptr_t at = page.start; at < page.end; at += PAGE_BYTES)
        *(volatile char *)at = 0;
    /* The huge page stays. Once it has been purged, a single touch must not bring it back. */
    os_prefer_huge_pages(page, false);
    FOR_EACH_GROUP(group, run) {
        atomic_fetch_or(&group_at(group)->resident, bits_in_group(run, group));
        atomic_fetch_or(&group_at(group)->warmed, bits_in_group(run, group));
    }
    atomic_fetch_add(&heap.idle_blocks, range_bytes(run));
    make_vacant(run);
    return true;
}

void heap_warm(void)
{
    for (size_t warmed = 0; load_relaxed(&heap.growing) && warmed < WARM_RESERVE; warmed += HUGE_PAGE_BYTES) {
        const size_t idle = load_relaxed(&heap.idle_blocks) << BLOCK_SHIFT;
        if (idle + HUGE_PAGE_BYTES > WARM_RESERVE || room_for_idle() < 2 * WARM_RESERVE || !warm_huge_page())
            store_relaxed(&heap.growing, false);
    }
}

/* Purges those of the `wanted` blocks that are idle, and returns their bytes. */
static size_t purge_group(size_t index, uint64_t wanted)
{
    struct block_group *group = group_at(index);
    const uint64_t idle = wanted & load_relaxed(&group->vacant) & load_relaxed(&group->resident);
    if (!idle)
        return 0;
    const uint64_t claimed = atomic_fetch_and(&group->vacant, ~idle) & idle;
    uint64_t purged = 0;
    for (uint64_t rest = claimed & atomic_load(&group->resident); rest;) {
        const struct range bits = take_bit_run(&rest);
        if (os_discard(addresses_of(index, bits)))
            purged |= bits_in_group(bits, 0);
    }
    atomic_fetch_and(&group->resident, ~purged);
    clear_bits(&group->warmed, purged);
    clear_bits(&group->refaulted, purged);
    atomic_fetch_sub(&heap.idle_blocks, count_bits(purged));
    atomic_fetch_or(&group->vacant, claimed);
    stat_add(&stats.purged_bytes, count_bits(purged) * BLOCK_BYTES);
    return count_bits(purged) * BLOCK_BYTES;
}

size_t heap_purge(size_t bytes)
{
    size_t purged = 0;
    for (size_t group = group_count(atomic_load(&heap.size)); group-- > 0 && purged < bytes;)
        purged += purge_group(group, UINT64_MAX);
    return purged;
}

void heap_tick(void)
{
    if (!load_relaxed(&heap.idle_blocks))
        return;
    const nanoseconds now = os_now();
    nanoseconds due = load_relaxed(&pool.next_tick);
    if (now < due || !atomic_compare_exchange_strong(&pool.next_tick, &due, now + PURGE_DELAY))
        return;
    store_relaxed(&pool.earlier_peak, atomic_exchange(&pool.peak, load_relaxed(&stats.heap_bytes)));
    const size_t groups = group_count(atomic_load(&heap.size));
    size_t purged = 0;
    for (size_t index = 0; index < groups; index++) {
        struct block_group *group = group_at(index);
        purged += purge_group(index, load_relaxed(&group->aged));
        store_relaxed(&group->aged, load_relaxed(&group->vacant) & load_relaxed(&group->resident));
    }
    /* Or khugepaged would fill the holes again. The huge pages that exist stay. */
    if (purged >= FIRST_CHUNK)
        os_prefer_huge_pages(heap_range(), false);
}

void heap_guard(struct range range)
{
    const struct range run = run_of(range);
    FOR_EACH_GROUP(group, run)
        atomic_fetch_or(&group_at(group)->guarded, bits_in_group(run, group));
}

bool heap_is_guarded(struct range range)
{
    const struct range run = run_of(range);
    FOR_EACH_GROUP(group, run)
        if (atomic_load(&group_at(group)->guarded) & bits_in_group(run, group))
            return true;
    return false;
}
