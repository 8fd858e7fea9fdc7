#include "precise-api/stacks/ranges.h"

#include "precise-api/collector/leftovers.h"

#include <errno.h>
#include <string.h>

#define FOR_EACH_ENTRY(entry_, fiber) \
    for (struct range_entry *entry_ = atomic_load(&(fiber)->ranges); (entry_); (entry_) = (entry_)->next)

struct value_scanner {
    struct range_visitor visitor;
    const struct stack_scan *scan;
};

static void scan_values(const struct stack_scan *scan, struct range values)
{
    for (uintptr_t at = values.start; scan->purpose != SCAN_TO_VERIFY && at < values.end; at += sizeof(rtgc_value)) {
        const uintptr_t address = value_address(load_relaxed((const _Atomic uint64_t *)at));
        if (heap_has(address))
            scan->found(address);
    }
}

static void scan_copied_values(struct range_visitor *visitor, struct range values)
{
    scan_values(((struct value_scanner *)visitor)->scan, values);
}

static struct range memory_of(const struct range_entry *entry)
{
    return (struct range){atomic_load(&entry->start), atomic_load(&entry->end)};
}

static struct range between(const rtgc_value *first, const rtgc_value *end)
{
    return (struct range){(uintptr_t)first, (uintptr_t)end};
}

static struct range_entry *entry_of(const struct fiber *fiber, const rtgc_range *range)
{
    FOR_EACH_ENTRY(entry, fiber)
        if (load_relaxed(&entry->range) == range)
            return entry;
    return NULL;
}

static bool refuse(int error)
{
    errno = error;
    return false;
}

static bool is_memory(const rtgc_value *base, size_t capacity)
{
    return base && (uintptr_t)base % sizeof *base == 0 && capacity < USER_SPACE_END / sizeof *base;
}

static void set_memory(struct range_entry *entry, const rtgc_value *base, size_t capacity)
{
    leftovers_retire(memory_of(entry));
    atomic_store(&entry->end, 0);
    atomic_store(&entry->start, (uintptr_t)base);
    atomic_store(&entry->end, (uintptr_t)(base + capacity));
}

bool ranges_add(struct fiber *fiber, rtgc_range *range, rtgc_value *base, size_t capacity)
{
    if (!fiber || !range || !is_memory(base, capacity) || entry_of(fiber, range))
        return refuse(EINVAL);
    struct range_entry *entry = entry_of(fiber, NULL);
    if (!entry) {
        if (!(entry = store_take(&heap.metadata, sizeof *entry)))
            return refuse(ENOMEM);
        entry->next = load_relaxed(&fiber->ranges);
        atomic_store(&fiber->ranges, entry);
    }
    *range = (rtgc_range){base, base, base, NULL};
    set_memory(entry, base, capacity);
    atomic_store(&entry->range, range);
    return true;
}

bool ranges_move(struct fiber *fiber, rtgc_range *range, rtgc_value *base, size_t capacity,
                 const struct stack_scan *scan)
{
    struct range_entry *entry = fiber && range ? entry_of(fiber, range) : NULL;
    if (!entry || (base && (!is_memory(base, capacity) || (size_t)(range->top - range->base) > capacity)))
        return refuse(EINVAL);
    if (scan)
        scan_values(scan, range_clip(between(range->base, range->barrier_), between(range->base, range->top)));
    range->barrier_ = NULL;
    if (!base) {
        atomic_store(&entry->range, NULL);
        return true;
    }
    memmove(base, range->base, range_bytes(between(range->base, range->top)));
    *range = (rtgc_range){base, base + (range->top - range->base), base + (range->floor - range->base), NULL};
    set_memory(entry, base, capacity);
    return true;
}

/* The range and its values may themselves be in typed objects. */
static void keep_memory(const rtgc_range *range, struct range memory, const struct stack_scan *scan)
{
    if (scan->purpose != SCAN_TO_VERIFY) {
        scan->found((uintptr_t)range);
        scan->found(memory.start);
    }
}

void ranges_begin_scan(struct fiber *fiber, const struct stack_scan *scan)
{
    FOR_EACH_ENTRY(entry, fiber) {
        rtgc_range *range = load_relaxed(&entry->range);
        if (!range)
            continue;
        keep_memory(range, memory_of(entry), scan);
        scan_values(scan, range_clip(between(range->floor, range->top), memory_of(entry)));
        range->barrier_ = range->floor;
    }
}

void ranges_lower_barrier(rtgc_range *range, const struct stack_scan *scan)
{
    if (scan)
        scan_values(scan, range_clip(between(range->floor, range->barrier_), between(range->base, range->top)));
    range->barrier_ = scan ? range->floor : NULL;
}

struct word_reader {
    struct range_visitor visitor;
    uintptr_t word;
};

static void read_word(struct range_visitor *visitor, struct range copy)
{
    ((struct word_reader *)visitor)->word = load_relaxed((const _Atomic uintptr_t *)copy.start);
}

size_t ranges_scan(const struct fiber *fiber, const struct stack_scan *scan)
{
    size_t bytes = 0;
    FOR_EACH_ENTRY(entry, fiber) {
        const rtgc_range *range = atomic_load(&entry->range);
        const struct range memory = memory_of(entry);
        struct word_reader top = {{read_word}, 0};
        if (!range || !visit_unsafe_memory(range_of((uintptr_t)&range->top, sizeof top.word), &top.visitor))
            continue;
        keep_memory(range, memory, scan);
        /* If the thread is moving the range, it has scanned all of it. */
        if (top.word <= memory.start || memory.end <= memory.start || memory.start != atomic_load(&entry->start))
            continue;
        const struct range values = {memory.start, align_down(min_of(top.word, memory.end), sizeof(rtgc_value))};
        visit_unsafe_memory(values, &(struct value_scanner){{scan_copied_values}, scan}.visitor);
        bytes += range_bytes(values);
    }
    return bytes;
}
