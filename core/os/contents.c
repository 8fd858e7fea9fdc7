#include "core/os/contents.h"

#include "core/base/text.h"
#include "core/os/kernel.h"
#include "core/os/pages.h"
#include "core/os/proc.h"
#include "core/os/tracking.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* What one search may read on suspicion: from disk, and of shared memory that may be holes. */
#define MOST_FETCHED (256 * MIB)
#define MOST_FILLED (64 * MIB)
/* Of private memory, an untouched page costs only its entry in a page table; but a page under gVisor. */
#define MOST_UNTOUCHED (16 * GIB)
#define MOST_UNTOUCHED_IF_FILLED (512 * MIB)
/* So few absent pages are read without more ado. Counting them takes 5 ms for each GiB. */
#define FEW_ABSENT MIB
#define LARGEST_COUNTED GIB
/* Testing a page for a hole takes a microsecond. */
#define LARGEST_TESTED (16 * GIB)
#define RECALL_ATTEMPTS 8

/* Passes on what it visits, and gives the pages in between to `absent`. */
struct splitter {
    struct range_visitor visitor;
    struct range_visitor *present, *absent;
    uintptr_t done;
};

static void split_at(struct range_visitor *visitor, struct range pages)
{
    struct splitter *self = (struct splitter *)visitor;
    if (pages.start > self->done)
        self->absent->visit(self->absent, (struct range){self->done, pages.start});
    if (self->present && range_bytes(pages))
        self->present->visit(self->present, pages);
    self->done = pages.end;
}

/* What the kernel does not report counts as absent. `present` may be NULL. */
static void split(struct range part, struct range_visitor *present, struct range_visitor *absent)
{
    struct splitter splitter = {{split_at}, present, absent, part.start};
    pages_find(part, pages_know_residence() ? PAGES_IN_MEMORY : PAGES_PRESENT, &splitter.visitor);
    split_at(&splitter.visitor, range_of(part.end, 0));
}

struct counter {
    struct range_visitor visitor;
    size_t bytes;
};

static void count(struct range_visitor *visitor, struct range pages)
{
    ((struct counter *)visitor)->bytes += range_bytes(pages);
}

static size_t absent_bytes(struct range part)
{
    struct counter counter = {{count}, 0};
    split(part, NULL, &counter.visitor);
    return counter.bytes;
}

/* Visits all of `part` if the allowance covers its absent bytes. */
static bool take_whole(struct contents_search *search, const struct mapping *mapping, struct range part, size_t absent,
                       struct range_visitor *visitor)
{
    const bool fills = mapping->kind == MAPPING_SHARED_MEMORY;
    size_t *spent = fills ? &search->filled : &search->fetched;
    if (*spent + absent > (fills ? MOST_FILLED : MOST_FETCHED))
        return false;
    *spent += absent;
    visitor->visit(visitor, part);
    return true;
}

static bool measure(struct contents_search *search)
{
    return search->measured || (search->measured = mappings_measure());
}

/* The obstacle does not count if the mapping has gone since it was listed. */
static bool fail(struct contents_search *search, const struct mapping *mapping, const char *obstacle)
{
    if (mappings_measure() && mapping->usage.exists)
        search->obstacle = obstacle;
    return false;
}

static bool find_private(struct contents_search *search, const struct mapping *mapping, struct range part,
                         struct range_visitor *visitor)
{
    if (!search->trusted_private_residence && !search->measured)
        search->trusted_private_residence = pages_know_data();
    if (search->trusted_private_residence || pages_files().map >= 0)
        return pages_find(part, PAGES_PRIVATE_DATA, visitor);
    if (!measure(search))
        return false;
    const size_t data = mapping->usage.private_bytes + mapping->usage.swapped_bytes;
    if (!data)
        return true;
    search->fetched += excess(range_bytes(part), data);
    if (search->fetched > (pages_fill_when_read() ? MOST_UNTOUCHED_IF_FILLED : MOST_UNTOUCHED))
        return fail(search, mapping, "the kernel does not say which pages of a large sparse mapping hold data");
    visitor->visit(visitor, part);
    return true;
}

/* True also if that is not known. */
static bool swap_is_in_use(void)
{
    uint64_t total, unused;
    return !proc_read_number("/proc/meminfo", "SwapTotal:", &total) ||
           (total && (!proc_read_number("/proc/meminfo", "SwapFree:", &unused) || unused != total));
}

static bool has_swapped_pages(const struct mapping *mapping)
{
    return mapping->kind == MAPPING_SHARED_MEMORY && mapping->usage.swapped_bytes;
}

static void touch(struct range_visitor *visitor, struct range pages)
{
    (void)visitor;
    uint8_t bytes[2 * PAGES_MARGIN];
    for (uintptr_t at = pages.start; at < pages.end; at += PAGE_BYTES)
        pages_copy(&(struct range){at, at + sizeof bytes}, 1, bytes);
}

static void touch_unmapped(struct range_visitor *visitor, struct range pages)
{
    (void)visitor;
    struct splitter splitter = {{split_at}, NULL, &(struct range_visitor){touch}, pages.start};
    if (pages_files().map >= 0)
        pages_find(pages, PAGES_PRESENT, &splitter.visitor);
    split_at(&splitter.visitor, range_of(pages.end, 0));
}

/* mincore shows a swapped page of shared memory as it does a hole. MADV_WILLNEED starts to read only the former, and
 * each counts as swapped until it has arrived and been touched. False if some are still out. */
static bool recall_swapped(void)
{
    for (unsigned attempt = 0; mappings_measure(); attempt++) {
        bool any = false;
        FOR_EACH_MAPPING(mapping) {
            if (!has_swapped_pages(mapping))
                continue;
            if (attempt == RECALL_ATTEMPTS)
                return false;
            any = true;
            kernel_call(SYS_madvise, mapping->range.start, range_bytes(mapping->range), MADV_WILLNEED);
            os_sleep(attempt ? MILLISECOND << attempt : 0);
            pages_find(mapping->range, PAGES_IN_MEMORY, &(struct range_visitor){touch_unmapped});
        }
        if (!any)
            return true;
    }
    return false;
}

static bool find_resident(struct contents_search *search, struct range part, struct range_visitor *visitor)
{
    if (!search->trusted_shared_residence && swap_is_in_use() && !recall_swapped())
        return false;
    search->trusted_shared_residence = true;
    return pages_find(part, PAGES_IN_MEMORY, visitor);
}

static bool is_file_of(const struct mapping *mapping, int folder, const char *path)
{
    struct stat status = {0};
    /* Not by the device, which /proc gives differently for a layered file system. */
    return kernel_call(SYS_newfstatat, folder, path, &status, AT_EMPTY_PATH) == 0 && S_ISREG(status.st_mode) &&
           status.st_ino == mapping->inode;
}

/* Our descriptor table is our own, so closing the file drops none of the program's locks. */
static int open_if_file_of(const struct mapping *mapping, int folder, const char *path)
{
    if (!is_file_of(mapping, folder, path))
        return -1;
    const int file = (int)kernel_call(SYS_openat, folder, path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (file >= 0 && is_file_of(mapping, file, ""))
        return file;
    os_close(file);
    return -1;
}

/* By its name or, if it has none any more, through a descriptor of the program's. */
static int open_file(const struct mapping *mapping)
{
    int file = open_if_file_of(mapping, AT_FDCWD, mapping->name);
    if (file >= 0)
        return file;
    struct proc_file folder;
    proc_open(&folder, "/proc/self/fd");
    for (int descriptor; file < 0 && proc_next_number(&folder, &descriptor);) {
        struct text name = {0};
        text_add(&name, "%d", descriptor);
        char target[sizeof name.bytes];
        if (proc_read_link(folder.descriptor, name.bytes, target, sizeof target) && strcmp(target, mapping->name) == 0)
            file = open_if_file_of(mapping, folder.descriptor, name.bytes);
    }
    proc_close(&folder);
    return file;
}

/* The first pages of `part` that are no hole in the file. If it cannot tell, none is. */
static struct range next_extent(int file, const struct mapping *mapping, struct range part)
{
    const uintptr_t origin = mapping->range.start - mapping->offset;
    const long data = kernel_call(SYS_lseek, file, part.start - origin, SEEK_DATA);
    if (data == -ENXIO || (data >= 0 && (uintptr_t)data >= part.end - origin))
        return range_of(part.end, 0);
    const long hole = data < 0 ? data : kernel_call(SYS_lseek, file, data, SEEK_HOLE);
    if (hole <= data)
        return part;
    return range_clip(part, (struct range){origin + align_down((size_t)data, PAGE_BYTES),
                                           origin + align_up(min_of((size_t)hole, part.end - origin), PAGE_BYTES)});
}

static bool find_extents(struct contents_search *search, const struct mapping *mapping, struct range part, int file,
                         struct range_visitor *visitor)
{
    for (struct range extent; range_bytes(part); part.start = extent.end) {
        extent = next_extent(file, mapping, part);
        /* Some file systems go on calling a page a hole until it is written back. */
        if (extent.start > part.start && mapping->kind == MAPPING_SHARED_FILE)
            pages_find((struct range){part.start, extent.start}, PAGES_PRESENT, visitor);
        const size_t absent = mapping->kind == MAPPING_SHARED_FILE ? absent_bytes(extent) : 0;
        if (range_bytes(extent) && !take_whole(search, mapping, extent, absent, visitor))
            return false;
    }
    return true;
}

struct hole_tester {
    struct range_visitor visitor;
    struct range_visitor *data;
    bool failed;
};

static void test_for_holes(struct range_visitor *visitor, struct range pages)
{
    struct hole_tester *self = (struct hole_tester *)visitor;
    self->failed = self->failed || !tracking_find_data(pages, self->data);
}

static bool find_by_testing(struct range part, struct range_visitor *visitor)
{
    if (range_bytes(part) > LARGEST_TESTED)
        return false;
    struct hole_tester tester = {{test_for_holes}, visitor, false};
    split(part, visitor, &tester.visitor);
    return !tester.failed;
}

/* hugetlb pages are set aside when they are mapped, so reading them takes nothing from anyone. */
static bool is_reserved(struct contents_search *search, const struct mapping *mapping)
{
    return mapping_is_hugetlb(mapping) && measure(search) && mapping->usage.exists && !mapping->usage.unreserved;
}

static bool find_in_doubt(struct contents_search *search, const struct mapping *mapping, struct range part,
                          struct range_visitor *visitor)
{
    const size_t absent = range_bytes(part) <= LARGEST_COUNTED ? absent_bytes(part) : range_bytes(part);
    if (absent <= FEW_ABSENT && take_whole(search, mapping, part, absent, visitor))
        return true;
    const int file = mapping_is_hugetlb(mapping) ? -1 : open_file(mapping);
    if (file >= 0) {
        const bool found = find_extents(search, mapping, part, file, visitor);
        os_close(file);
        return found;
    }
    if (mapping->kind == MAPPING_SHARED_MEMORY && find_by_testing(part, visitor))
        return true;
    return take_whole(search, mapping, part, is_reserved(search, mapping) ? 0 : absent_bytes(part), visitor);
}

static enum page_query query_at_hand(const struct mapping *mapping)
{
    const bool by_residence =
        mapping->kind == MAPPING_SHARED_MEMORY && !mapping_is_hugetlb(mapping) && pages_know_residence();
    return by_residence ? PAGES_IN_MEMORY : PAGES_PRESENT;
}

bool contents_are_at_hand(const struct mapping *mapping, uintptr_t page)
{
    struct counter counter = {{count}, 0};
    pages_find(range_of(page, PAGE_BYTES), query_at_hand(mapping), &counter.visitor);
    return counter.bytes;
}

bool contents_find(struct contents_search *search, const struct mapping *mapping, struct range part,
                   struct range_visitor *visitor)
{
    if (!mapping_is_shared(mapping))
        return find_private(search, mapping, part, visitor);
    if (search->effort == CONTENTS_AT_HAND) {
        pages_find(part, query_at_hand(mapping), visitor);
        return true;
    }
    if (query_at_hand(mapping) == PAGES_IN_MEMORY)
        return find_resident(search, part, visitor);
    return find_in_doubt(search, mapping, part, visitor) ||
           fail(search, mapping, "too much of a writable shared mapping is out of memory to be read in each cycle");
}

bool contents_confirm(const struct contents_search *search)
{
    if (search->trusted_private_residence && !pages_know_data())
        return false;
    if (!search->trusted_shared_residence || !swap_is_in_use())
        return true;
    bool complete = mappings_measure();
    FOR_EACH_MAPPING(mapping)
        complete &= !has_swapped_pages(mapping);
    return complete;
}
