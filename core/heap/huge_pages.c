#include "core/heap/huge_pages.h"

#include "core/heap/span.h"
#include "core/os/kernel.h"
#include "core/os/pages.h"
#include "core/os/proc.h"

/* From Linux 6.1's header. */
#define ADVICE_COLLAPSE 25

#define LEAST_HEAP (64 * MIB)
/* Joining fills the pages that are absent. */
#define MOST_ABSENT (HUGE_PAGE_BYTES / 32)
/* In a row. The kernel is too old then, or is short of huge pages, or the program has forbidden them. */
#define MOST_FAILURES 8

static struct {
    struct range left, metadata_left; /* as offsets, since this is a root */
    unsigned failures;
} joining;

void huge_pages_begin(void)
{
    const bool worthwhile = heap_footprint() >= LEAST_HEAP && pages_files().map >= 0;
    joining.left = (struct range){0, worthwhile ? atomic_load(&heap.size) : 0};
    joining.metadata_left = (struct range){0, worthwhile ? load_relaxed(&heap.metadata.used) : 0};
    joining.failures = 0;
}

bool huge_pages_are_unwanted(void)
{
    return proc_first_line_has("/sys/kernel/mm/transparent_hugepage/enabled", "[never]");
}

/* An idle block is about to be purged, and a watched page must stay a mapping of its own. */
static bool is_in_ordinary_use(struct range page)
{
    for (uintptr_t at = page.start; at < page.end; at += BLOCK_BYTES) {
        const struct span *span = span_at(at);
        if (!span || span->solitary || (span->class == LARGE_CLASS && load_relaxed(&span->key) & SPAN_WATCHED))
            return false;
    }
    return !heap_is_guarded(page);
}

static bool is_dense(struct range page)
{
    struct byte_counter present = byte_counter_new();
    return pages_find(page, PAGES_PRESENT, &present.visitor) && present.bytes + MOST_ABSENT >= HUGE_PAGE_BYTES;
}

static long collapse(struct range page)
{
    return kernel_call(SYS_madvise, page.start, range_bytes(page), ADVICE_COLLAPSE);
}

/* Huge pages are forbidden where one has been faulted in ahead, and after a purge. */
static bool join(struct range page)
{
    long result = collapse(page);
    if (result == -EINVAL) {
        os_prefer_huge_pages(page, true);
        result = collapse(page);
        os_prefer_huge_pages(page, false);
    }
    return result == 0;
}

bool huge_pages_are_left(void)
{
    return range_bytes(joining.left) >= HUGE_PAGE_BYTES && joining.failures < MOST_FAILURES;
}

static struct range take_huge_page(struct range *offsets, uintptr_t origin)
{
    offsets->start += HUGE_PAGE_BYTES;
    return range_of(origin + offsets->start - HUGE_PAGE_BYTES, HUGE_PAGE_BYTES);
}

/* The metadata goes first, since each `free` reads it. */
bool huge_pages_join_next(void)
{
    if (!huge_pages_are_left())
        return false;
    const bool of_metadata = range_bytes(joining.metadata_left) >= HUGE_PAGE_BYTES;
    const struct range page = of_metadata ? take_huge_page(&joining.metadata_left, heap.metadata.region.start)
                                          : take_huge_page(&joining.left, heap.base);
    if ((of_metadata || is_in_ordinary_use(page)) && is_dense(page))
        joining.failures = join(page) ? 0 : joining.failures + 1;
    return true;
}
