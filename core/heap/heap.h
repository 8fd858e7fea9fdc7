/* The heap as blocks: who may have them, and when their pages go back to the kernel. Everything here is lock-free.
 *
 *   unmapped --grow--> vacant --take--> in use --give--> vacant and resident --a whole tick idle--> purged (vacant)
 *
 * Clearing a block's `vacant` bit is what claims it. Mapped blocks stay mapped, so a stale address is safe to read. */
#ifndef CORE_HEAP_HEAP_H
#define CORE_HEAP_HEAP_H

#include "core/os/memory.h"

#define BLOCK_SHIFT 16
#define BLOCK_BYTES ((size_t)1 << BLOCK_SHIFT)

/* How long a block rests, at least, before it is purged. */
#define PURGE_DELAY (500 * MILLISECOND)

/* A block of up to this size is cleared or copied in pages that are resident already, as long as it is used again and
 * again. glibc draws the line at the same place. */
#define LARGEST_RECYCLED (32 * MIB)

/* One word for each block; span.h gives it meaning. Zero for a block that is part of no span. */
typedef _Atomic uint64_t block_slot;

struct heap {
    uintptr_t base;
    _Atomic size_t size; /* `table` covers the offsets below this */
    block_slot *table;
    _Atomic bool blacken; /* a sweep is due or under way: cells must be made `fresh` before they are handed out */

    _Alignas(CACHE_LINE) _Atomic size_t extent; /* offsets below this are ours, mapped or about to be */
    _Atomic size_t idle_blocks;                 /* vacant and resident */
    _Atomic size_t ceiling;                     /* from the pacer: idle blocks are not kept beyond this footprint */
    _Atomic size_t reserve;                     /* the part of RTGC_HEAP_MAX that is kept for moving objects */
    _Atomic bool growing;                       /* small cells are using up the resident blocks */
    struct store metadata;                      /* span records and local heaps */
    struct store stacks;                        /* signal stacks and those of our own threads */
};
INTERNAL struct heap heap;

/* False if no window can be had. */
bool heap_init(void);

static inline bool heap_has(uintptr_t address)
{
    return address - heap.base < load_relaxed(&heap.size);
}

/* The heap and its metadata: the part of the address space that is no root. */
static inline struct range heap_territory(void)
{
    return (struct range){window.start, heap.base + atomic_load(&heap.extent)};
}

static inline struct range heap_range(void)
{
    return range_of(heap.base, atomic_load(&heap.size));
}

struct block_request {
    size_t bytes;     /* a multiple of BLOCK_BYTES */
    size_t alignment; /* a power of two, at least BLOCK_BYTES */
    bool dense;       /* all of it will be written soon, so it may have blocks that were faulted in ahead */
    bool zeroed;
    bool sparse;       /* little of it will be; it is at most a huge page, and goes among its like */
    bool from_reserve; /* may use `heap.reserve` */
};

/* The address of a run of blocks, or 0 at RTGC_HEAP_MAX or if the kernel refuses. Also tells how many of the bytes an
 * earlier use may have left data in. */
uintptr_t heap_take(struct block_request request, size_t *recycled);
/* Takes exactly these blocks, if they are vacant or just beyond the heap's end. */
bool heap_take_at(struct range blocks);
void heap_give(struct range blocks);
/* The same for blocks that have been refunded already. */
void heap_vacate(struct range blocks);
/* These blocks, which are about to be given, have lost all their pages. */
void heap_note_empty(struct range blocks);

/* True once the heap cannot grow because something else is mapped in its way. */
bool heap_is_walled_in(void);
/* True if that mapping may lie inside the heap's territory, where it would be no root. */
bool heap_encloses_foreign_mapping(void);
/* Metadata counts towards RTGC_HEAP_MAX. */
size_t heap_footprint(void);
/* The footprint that the program may reach: RTGC_HEAP_MAX less the reserve. */
size_t heap_limit(void);
/* Counts bytes as part of the heap, unless that would pass heap_limit. */
bool heap_charge(size_t bytes);
void heap_refund(size_t bytes);

/* For the collector: while the heap is `growing`, faults in a huge page or two ahead of the program. The program's own
 * threads never take such a fault, which lasts milliseconds if the kernel must compact or a hypervisor must back it. */
void heap_warm(void);

/* Purges the blocks that have been idle since the last tick, if one is due. */
void heap_tick(void);
/* Purges idle blocks, however recent, until `bytes` are done or none is left. Returns the amount. */
size_t heap_purge(size_t bytes);

/* Guarded blocks are those whose pages the program may have protected or unmapped. They lose that state when given. */
void heap_guard(struct range range);
bool heap_is_guarded(struct range range);

/* Advances with each call of guard_range that touches the heap, so it is zero until something has been guarded. */
INTERNAL _Atomic uint64_t guard_count;

static inline uint64_t guard_generation(void)
{
    return atomic_load(&guard_count);
}

#endif
