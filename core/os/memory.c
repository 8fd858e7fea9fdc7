#include "core/os/memory.h"

#include "core/os/kernel.h"

#include <sys/auxv.h>
#include <sys/mman.h>

/* From Linux 5.14's header. */
#define ADVICE_POPULATE_WRITE 23

#define METADATA_CAPACITY (128 * GIB)
#define SMALLEST_PIECE (256 * KIB)
/* A stale pointer whose low half has been overwritten by a small number then points below the heap. */
#define LEAST_SLIDE (512 * MIB)
/* The libraries lie within about this distance of ours. */
#define NEIGHBOURHOOD (8 * MIB)
#define RANGE_LIST_CAPACITY GIB

struct window window;

/* Control characters that are rare in text. With the top bit set they follow HEAP_FIRST_BYTE4 in no valid UTF-8. */
static const uint8_t prefixes[] = {0x11, 0x12, 0x13, 0x14, 0x15, 0x16, 0x17, 0x19, 0x1a, 0x1c, 0x1d, 0x1e};

/* Read at an odd offset, an ordinary pointer can pass for a heap address if its byte 3 or 4 is the prefix. Those bytes
 * are the same in all pointers to the libraries, to the executable or to the stack, so one coincidence would make
 * thousands of false pointers. */
static bool is_mistakable(uint8_t prefix)
{
    const uintptr_t landmarks[] = {(uintptr_t)&window, getauxval(AT_PHDR), (uintptr_t)__builtin_frame_address(0)};
    for (size_t i = 0; i < COUNT_OF(landmarks); i++)
        for (uintptr_t at = landmarks[i] - NEIGHBOURHOOD; at != landmarks[i] + 3 * NEIGHBOURHOOD;
             at += 2 * NEIGHBOURHOOD)
            if ((at >> 24 & 0x7f) == prefix || (at >> 32 & 0x7f) == prefix)
                return true;
    return false;
}

/* Each of the prefixes in turn from `first`, the mistakable ones last. */
static uint8_t nth_prefix(size_t first, unsigned attempt)
{
    for (size_t i = 0;; i++) {
        const uint8_t prefix = prefixes[(first + i) % COUNT_OF(prefixes)];
        if (is_mistakable(prefix) == (i >= COUNT_OF(prefixes)) && attempt-- == 0)
            return prefix;
    }
}

bool window_choose(unsigned attempt)
{
    if (attempt >= COUNT_OF(prefixes))
        return false;
    /* Where the kernel put the library is random already, and is fixed when a debugger turns that off. */
    const uint64_t random = ((uintptr_t)&window / PAGE_BYTES * 0x9e3779b97f4a7c15U) >> 24;
    const size_t slide = LEAST_SLIDE + (random >> 16) % (GIB / HUGE_PAGE_BYTES) * HUGE_PAGE_BYTES;
    window.prefix = nth_prefix(random & UINT16_MAX, attempt);
    window.heap = ((uintptr_t)window.prefix << 40 | (uintptr_t)HEAP_FIRST_BYTE4 << 32) + slide;
    window.start = window.heap - METADATA_CAPACITY;
    window.end = window.heap + HEAP_CAPACITY;
    store_relaxed(&window.uncut, window.start);
    return true;
}

static long map_anonymous(struct range range, int placement)
{
    return kernel_call(SYS_mmap, range.start, range_bytes(range), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | placement, -1, 0);
}

enum map_result os_map(struct range range)
{
    const long result = map_anonymous(range, MAP_FIXED_NOREPLACE);
    if ((uintptr_t)result == range.start)
        return MAP_DONE;
    if (result < 0)
        return result == -EEXIST ? MAP_OCCUPIED : MAP_REFUSED;
    /* Before Linux 4.17 the flag is a mere hint. */
    kernel_call(SYS_munmap, result, range_bytes(range));
    return MAP_OCCUPIED;
}

bool os_replace(struct range range)
{
    return map_anonymous(range, MAP_FIXED) >= 0;
}

bool os_discard(struct range range)
{
    return kernel_call(SYS_madvise, range.start, range_bytes(range), MADV_DONTNEED) == 0;
}

void os_populate(struct range range)
{
    kernel_call(SYS_madvise, range.start, range_bytes(range), ADVICE_POPULATE_WRITE);
}

void os_prefer_huge_pages(struct range range, bool prefer)
{
    kernel_call(SYS_madvise, range.start, range_bytes(range), prefer ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

void *os_allocate(size_t bytes)
{
    const long start = map_anonymous(range_of(0, bytes), 0);
    return start < 0 ? NULL : (void *)start;
}

void os_deallocate(void *start, size_t bytes)
{
    if (start)
        kernel_call(SYS_munmap, start, bytes);
}

void region_open(struct region *region, size_t capacity)
{
    if (region->start)
        return;
    const size_t addresses = align_up(capacity, HUGE_PAGE_BYTES);
    const uintptr_t start = atomic_fetch_add(&window.uncut, addresses);
    region->capacity = start + addresses <= window.heap ? addresses : 0;
    /* Last, in case another thread forks. */
    __atomic_store_n(&region->start, start, __ATOMIC_RELEASE);
}

/* Where the pieces begin and end depends on nothing but the offset. Two threads that race therefore ask for the same
 * piece, and the loser may take "occupied" for success. */
static size_t piece_at(size_t offset)
{
    return offset < HUGE_PAGE_BYTES ? SMALLEST_PIECE : HUGE_PAGE_BYTES;
}

bool region_extend(struct region *region, size_t bytes)
{
    if (bytes > region->capacity)
        return false;
    for (size_t mapped; (mapped = atomic_load(&region->mapped)) < bytes;) {
        const struct range piece = range_of(region->start + mapped, piece_at(mapped));
        if (os_map(piece) == MAP_REFUSED)
            return false;
        atomic_raise(&region->mapped, piece.end - region->start);
    }
    return true;
}

void *store_take(struct store *store, size_t bytes)
{
    const size_t rounded = align_up(bytes, CACHE_LINE);
    size_t offset = load_relaxed(&store->used);
    do {
        if (!region_ensure(&store->region, offset + rounded))
            return NULL;
    } while (!atomic_compare_exchange_weak(&store->used, &offset, offset + rounded));
    return (void *)(store->region.start + offset);
}

void range_list_clear(struct range_list *list)
{
    region_open(&list->region, RANGE_LIST_CAPACITY);
    list->count = 0;
    list->incomplete = false;
}

void range_list_add(struct range_list *list, struct range range)
{
    struct range *items = range_list_items(list);
    if (list->count && items[list->count - 1].end == range.start)
        items[list->count - 1].end = range.end;
    else if (region_ensure(&list->region, (list->count + 1) * sizeof range))
        items[list->count++] = range;
    else
        list->incomplete = true;
}

void range_collector_add(struct range_visitor *collector, struct range range)
{
    struct range_collector *self = (struct range_collector *)collector;
    range_list_add(&self->list, range);
    self->bytes += range_bytes(range);
}

struct range_visitor *range_collector_restart(struct range_collector *collector)
{
    range_list_clear(&collector->list);
    collector->visitor.visit = range_collector_add;
    collector->bytes = 0;
    return &collector->visitor;
}
