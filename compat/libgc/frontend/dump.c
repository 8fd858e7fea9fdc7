/* The collector's state, for a person to read. It goes to standard output. */
#include "compat/libgc/frontend/libgc.h"

struct census {
    struct {
        size_t count, bytes;
    } kinds[GC_MOST_KINDS];
};

static void count_object(void *object, size_t bytes, void *data)
{
    struct census *census = data;
    const enum gc_kind kind = bridge.object_at(object).kind;
    census->kinds[kind].count++;
    census->kinds[kind].bytes += bytes;
}

API(void, GC_dump_named, (const char *name))
{
    if (name)
        GC_printf("***GC Dump %s\n", name);
    else
        GC_printf("***GC Dump collection #%lu\n", GC_gc_no);
    const struct gc_usage usage = bridge.usage();
    GC_printf("Heap: %zu bytes, of which %zu are in use; %zu more have no pages\n", usage.heap, usage.used,
              usage.unmapped);
    GC_printf("Allocated: %zu bytes, %zu of them since the last collection\n", usage.allocated,
              excess(usage.allocated, usage.allocated_before_cycle));
    struct census census = {0};
    bridge.visit_objects(count_object, &census);
    for (int kind = 0; kind < GC_MOST_KINDS; kind++)
        if (census.kinds[kind].count)
            GC_printf("Kind %d: %zu objects, %zu bytes\n", kind, census.kinds[kind].count, census.kinds[kind].bytes);
}

API(void, GC_dump, (void))
{
    bridge.lock();
    GC_dump_named(NULL);
    bridge.unlock();
}

/* Neighbours of one kind and size. */
struct run {
    struct gc_object first;
    uintptr_t last;
    size_t count;
};

static void print_run(const struct run *run)
{
    if (run->count)
        GC_printf("%p to 0x%lx: %zu objects of kind %d and %zu bytes\n", run->first.start, run->last + run->first.bytes,
                  run->count, (int)run->first.kind, run->first.bytes);
}

static void extend_run(void *start, size_t bytes, void *data)
{
    struct run *run = data;
    const struct gc_object object = bridge.object_at(start);
    if (object.kind != run->first.kind || bytes != run->first.bytes || (uintptr_t)start - run->last > 64 * KIB) {
        print_run(run);
        *run = (struct run){.first = object};
    }
    run->last = (uintptr_t)start;
    run->count++;
}

API(void, GC_dump_regions, (void))
{
    struct run run = {0};
    bridge.visit_objects(extend_run, &run);
    print_run(&run);
}

static void print_weak(const void *object, void *const *link)
{
    if (link)
        GC_printf("Link at %p to %p\n", (const void *)link, object);
    else
        GC_printf("Finalizable object at %p\n", object);
}

API(void, GC_dump_finalization, (void))
{
    bridge.visit_weak(print_weak);
}

/* A free object is a bit in a bitmap, so each of the collector's lists is empty. */
API(void, GC_print_free_list, (int kind, size_t granules))
{
    (void)granules;
    libgc_known_kind(kind, __func__);
}
