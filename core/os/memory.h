/* Address space. The library reserves none: it picks a window far from where the kernel places mappings and maps pieces
 * of it as they are needed. RLIMIT_AS, strict overcommit, mlockall and core dumps therefore see only what is in use.
 *
 *   | metadata, cut into regions (never scanned) | heap                       |
 *   window.start                                 window.heap                  window.end
 *
 * Byte 5 of every heap address is `prefix` and byte 4 is at least HEAP_FIRST_BYTE4, a pair that text does not hold. */
#ifndef CORE_OS_MEMORY_H
#define CORE_OS_MEMORY_H

#include "core/base/base.h"

#define HEAP_FIRST_BYTE4 0xc0
#define HEAP_CAPACITY (252 * GIB)
#define USER_SPACE_END ((uintptr_t)0x7ffffffff000)

struct window {
    uintptr_t start, heap, end;
    uint8_t prefix;
    _Atomic uintptr_t uncut; /* the start of the metadata addresses that no region has yet */
};
INTERNAL struct window window;

/* Picks a window at random. Each `attempt` gives another prefix; false when all have been tried. */
bool window_choose(unsigned attempt);

enum map_result { MAP_DONE, MAP_OCCUPIED, MAP_REFUSED };

/* Maps zeroed memory at exactly these addresses unless something is there. */
enum map_result os_map(struct range range);
/* Puts zeroed, writable memory in place of whatever is there. */
bool os_replace(struct range range);
/* Gives the pages back to the kernel; they read as zero afterwards. False if they are locked. */
bool os_discard(struct range range);
/* Faults the pages in by one call, if the kernel can. */
void os_populate(struct range range);
void os_prefer_huge_pages(struct range range, bool prefer);

/* Zeroed memory wherever the kernel likes, and so a root like any of the program's. NULL if it refuses. */
void *os_allocate(size_t bytes);
void os_deallocate(void *start, size_t bytes);

/* A table that grows in place. Any thread may extend it at any time, with no lock. */
struct region {
    uintptr_t start;
    size_t capacity;
    _Atomic size_t mapped;
};

/* Gives the region its addresses, unless it has some. Nothing is mapped yet. */
void region_open(struct region *region, size_t capacity);
bool region_extend(struct region *region, size_t bytes);

/* True once the first `bytes` bytes are usable. */
static inline bool region_ensure(struct region *region, size_t bytes)
{
    return bytes <= atomic_load_explicit(&region->mapped, memory_order_acquire) || region_extend(region, bytes);
}

/* Hands out pieces of a region for good. */
struct store {
    struct region region;
    _Atomic size_t used;
};

/* Zeroed and aligned to a cache line; NULL if the kernel refuses. */
void *store_take(struct store *store, size_t bytes);

/* A growing list of ranges that one thread owns. */
struct range_list {
    struct region region;
    size_t count;
    bool incomplete; /* something was dropped for want of memory */
};

void range_list_clear(struct range_list *list);
/* Joins `range` to the last one if they touch. */
void range_list_add(struct range_list *list, struct range range);

#define FOR_EACH_RANGE(range_, list)                                                                             \
    for (const struct range *range_ = range_list_items(list); (range_) < range_list_items(list) + (list)->count; \
         (range_)++)

static inline struct range *range_list_items(const struct range_list *list)
{
    return (struct range *)list->region.start;
}

/* A visitor that lists what it is shown. */
struct range_collector {
    struct range_visitor visitor;
    struct range_list list;
    size_t bytes;
};

struct range_visitor *range_collector_restart(struct range_collector *collector);
void range_collector_add(struct range_visitor *collector, struct range range);

#endif
