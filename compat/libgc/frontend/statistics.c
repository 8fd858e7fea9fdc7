/* The heap's figures, in libgc's terms. */
#include "compat/libgc/frontend/libgc.h"

#include <string.h>

/* The layout of libgc's struct GC_prof_stats_s. */
struct profile {
    gc_word heap_with_unmapped, free_with_unmapped, unmapped;
    gc_word allocated_since_cycle, allocated_before_cycle;
    gc_word uncollectable, collections, helpers;
    gc_word reclaimed_since_cycle, reclaimed_before_cycle, freed_since_cycle;
    gc_word obtained_from_kernel;
};

static struct profile profile(void)
{
    const struct gc_usage usage = bridge.usage();
    return (struct profile){
        .heap_with_unmapped = usage.heap + usage.unmapped,
        .free_with_unmapped = usage.heap - usage.used + usage.unmapped,
        .unmapped = usage.unmapped,
        .allocated_since_cycle = excess(usage.allocated, usage.allocated_before_cycle),
        .allocated_before_cycle = usage.allocated_before_cycle,
        .uncollectable = usage.uncollectable,
        .collections = GC_gc_no,
        .reclaimed_since_cycle = excess(usage.reclaimed, usage.reclaimed_before_cycle),
        .reclaimed_before_cycle = usage.reclaimed_before_cycle,
        .freed_since_cycle = usage.freed_since_cycle,
        .obtained_from_kernel = usage.heap + usage.unmapped,
    };
}

#define FIGURE(name, value)                 \
    API(size_t, name, (void))               \
    {                                       \
        const struct profile p = profile(); \
        return value;                       \
    }

FIGURE(GC_get_heap_size, p.heap_with_unmapped - p.unmapped)
FIGURE(GC_get_free_bytes, p.free_with_unmapped - p.unmapped)
FIGURE(GC_get_unmapped_bytes, p.unmapped)
FIGURE(GC_get_memory_use, p.heap_with_unmapped - p.free_with_unmapped)
FIGURE(GC_get_bytes_since_gc, p.allocated_since_cycle)
FIGURE(GC_get_expl_freed_bytes_since_gc, p.freed_since_cycle)
FIGURE(GC_get_total_bytes, p.allocated_before_cycle + p.allocated_since_cycle)
FIGURE(GC_get_obtained_from_os_bytes, p.obtained_from_kernel)

API(gc_word, GC_get_gc_no, (void))
{
    return GC_gc_no;
}

API(unsigned long, GC_get_full_gc_total_time, (void))
{
    return bridge.usage().cycle_time / MILLISECOND;
}

static void put(gc_word *place, gc_word value)
{
    if (place)
        *place = value;
}

API(void, GC_get_heap_usage_safe, (gc_word * heap, gc_word *free, gc_word *unmapped, gc_word *since, gc_word *total))
{
    const struct profile p = profile();
    put(heap, p.heap_with_unmapped - p.unmapped);
    put(free, p.free_with_unmapped - p.unmapped);
    put(unmapped, p.unmapped);
    put(since, p.allocated_since_cycle);
    put(total, p.allocated_before_cycle + p.allocated_since_cycle);
}

/* Fields that a later libgc has added read as all ones. */
API(size_t, GC_get_prof_stats, (void *buffer, size_t bytes))
{
    const struct profile p = profile();
    memset(buffer, UINT8_MAX, bytes);
    memcpy(buffer, &p, min_of(bytes, sizeof p));
    return min_of(bytes, sizeof p);
}
ALSO(GC_get_prof_stats_unsafe, GC_get_prof_stats);
