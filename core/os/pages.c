#include "core/os/pages.h"

#include "core/os/memory.h"
#include "core/os/proc.h"
#include "core/os/self.h"
#include "core/os/vetting.h"

#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>

/* From <linux/fs.h> of Linux 6.7, which older distributions lack. */
struct scan_region {
    uint64_t start, end, categories;
};
struct scan_request {
    uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages, inverted, all_of, any_of, returned;
};
#define SCAN_IOCTL _IOWR('f', 16, struct scan_request)
enum scan_flag { SCAN_ARM = 1, SCAN_ONLY_TRACKED = 2 };
enum category {
    IS_TRACKED = 1,
    IS_WRITTEN = 2,
    IS_FILE = 4,
    IS_PRESENT = 8,
    IS_SWAPPED = 16,
    IS_ZERO_PAGE = 32,
    IS_GUARD = 256
};

#define FIVE_LEVEL_LIMIT (((uintptr_t)1 << 56) - PAGE_BYTES)

/* An entry of the pagemap file. */
#define ENTRY_PRESENT ((uint64_t)1 << 63)
#define ENTRY_SWAPPED ((uint64_t)1 << 62)
#define ENTRY_FILE ((uint64_t)1 << 61)
#define ENTRY_EXCLUSIVE ((uint64_t)1 << 56)

#define NO_SUCH_OPERATION (-1)

#define IS_MAPPED (IS_PRESENT | IS_SWAPPED)
#define NOT_OWN (IS_FILE | IS_ZERO_PAGE)

static const struct {
    uint8_t flags, all_of, none_of, any_of;
} queries[] = {
    [PAGES_PRIVATE_DATA] = {0, 0, NOT_OWN, IS_MAPPED},
    [PAGES_MAPPED] = {0, 0, IS_ZERO_PAGE, IS_MAPPED},
    [PAGES_PRESENT] = {0, 0, IS_ZERO_PAGE, IS_PRESENT},
    /* The kernel has a faster loop for exactly this question. */
    [PAGES_ARM_ALL] = {SCAN_ARM, IS_WRITTEN, 0, 0},
    [PAGES_ARM_MAPPED] = {SCAN_ARM, IS_WRITTEN, IS_ZERO_PAGE, IS_MAPPED},
    [PAGES_ARM_SHARED] = {SCAN_ARM | SCAN_ONLY_TRACKED, IS_WRITTEN, 0, IS_MAPPED},
    [PAGES_ARM_PRIVATE] = {SCAN_ARM, IS_WRITTEN | IS_TRACKED, NOT_OWN, IS_MAPPED},
    /* Not by IS_WRITTEN: a page that mremap took out of tracking can keep its armed look. */
    [PAGES_UNTRACKED_PRIVATE] = {0, 0, NOT_OWN | IS_TRACKED, IS_MAPPED},
    [PAGES_UNTRACKED] = {0, 0, IS_TRACKED, IS_MAPPED},
    [PAGES_DIRTY] = {0, IS_WRITTEN, 0, 0},
    [PAGES_DIRTY_MAPPED] = {0, IS_WRITTEN, IS_ZERO_PAGE, IS_MAPPED},
};

static struct {
    struct page_files files;
    bool can_scan, can_force, knows_residence, fills_when_read, lacks_zero_page, has_five_levels;
    uint64_t guard_category; /* 0 if the kernel has no guard regions */
    pid_t reader;
} current;

struct page_files page_files_open(void)
{
    return (struct page_files){proc_open_descriptor("/proc/thread-self/pagemap"),
                               proc_open_descriptor("/proc/thread-self/mem")};
}

void page_files_close(struct page_files files)
{
    os_close(files.map);
    os_close(files.memory);
}

static bool accepts_scan(struct page_files files, struct range range, uint64_t categories)
{
    struct scan_request request = {
        .size = sizeof request, .start = range.start, .end = range.end, .any_of = categories};
    struct scan_region region;
    request.regions = (uintptr_t)&region;
    request.region_count = 1;
    return kernel_call(SYS_ioctl, files.map, SCAN_IOCTL, &request) >= 0;
}

bool page_files_can_scan(struct page_files files)
{
    return accepts_scan(files, (struct range){0, 0}, 0);
}

static long map_unreadable_page(void)
{
    return kernel_call(SYS_mmap, 0, PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

bool page_files_can_force(struct page_files files)
{
    const long page = map_unreadable_page();
    if (page < 0)
        return false;
    char byte;
    const bool forced = kernel_call(SYS_pread64, files.memory, &byte, 1, page) == 1;
    kernel_call(SYS_munmap, page, PAGE_BYTES);
    return forced;
}

void pages_use(struct page_files files)
{
    current.files = files;
    current.can_scan = page_files_can_scan(files);
    current.reader = os_tid();
}

struct page_files pages_files(void)
{
    return current.files;
}

/* Before Linux 6.15 a guard looks like a swapped page. */
static uint64_t find_guard_category(void)
{
    if (!current.can_scan || kernel_call(SYS_madvise, 0, 0, ADVICE_GUARD_INSTALL) != 0)
        return 0;
    return accepts_scan(current.files, (struct range){0, 0}, IS_GUARD) ? IS_GUARD : IS_SWAPPED;
}

/* gVisor says that every page is resident. Even mlockall gives none to a mapping that cannot be read. */
static void probe_residence(void)
{
    const long page = map_unreadable_page();
    if (page < 0)
        return;
    uint8_t resident = 0;
    const bool answers = kernel_try(SYS_mincore, page, PAGE_BYTES, &resident) == 0;
    kernel_call(SYS_munmap, page, PAGE_BYTES);
    current.fills_when_read = answers && resident & 1;
    current.knows_residence = answers && !(resident & 1);
}

/* The shared page of zeros is never a process's alone. */
static bool read_page_is_exclusive(void)
{
    const long page = kernel_call(SYS_mmap, 0, PAGE_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page < 0)
        return false;
    uint64_t entry = 0;
    if (pages_can_read((uintptr_t)page))
        kernel_call(SYS_pread64, current.files.map, &entry, sizeof entry, (size_t)page / PAGE_BYTES * sizeof entry);
    kernel_call(SYS_munmap, page, PAGE_BYTES);
    return entry & ENTRY_EXCLUSIVE;
}

void pages_probe(void)
{
    current.lacks_zero_page = read_page_is_exclusive();
    current.can_force = page_files_can_force(current.files);
    probe_residence();
    current.has_five_levels = accepts_scan(current.files, range_of(FIVE_LEVEL_LIMIT - PAGE_BYTES, PAGE_BYTES), 0);
    current.guard_category = find_guard_category();
    /* So that its call is vetted now, and not in a pause or by each snapshot. */
    uint8_t bytes[PAGES_MARGIN];
    const struct range own = range_of((uintptr_t)&current, sizeof bytes);
    pages_copy(&own, 1, bytes);
}

bool pages_know_residence(void)
{
    return current.knows_residence;
}

bool pages_know_data(void)
{
    uint64_t swapped;
    return current.files.map >= 0 ||
           (current.knows_residence && proc_read_number("/proc/thread-self/status", "VmSwap:", &swapped) && !swapped);
}

bool pages_fill_when_read(void)
{
    return current.fills_when_read;
}

bool pages_share_zeros(void)
{
    return !current.lacks_zero_page;
}

uintptr_t pages_address_limit(void)
{
    return current.has_five_levels ? FIVE_LEVEL_LIMIT : USER_SPACE_END;
}

bool pages_can_force(void)
{
    return current.can_force;
}

static bool find_by_scan(struct range range, enum page_query query, struct range_visitor *visitor)
{
    struct scan_region regions[512];
    struct scan_request request = {
        .size = sizeof request,
        .flags = queries[query].flags,
        .end = range.end,
        .walk_end = range.start,
        .regions = (uintptr_t)regions,
        .region_count = COUNT_OF(regions),
        .inverted = queries[query].none_of,
        .all_of = (uint64_t)queries[query].all_of | queries[query].none_of,
        .any_of = query == PAGES_GUARDS ? current.guard_category : queries[query].any_of,
        .returned = queries[query].all_of & IS_WRITTEN,
    };
    while ((request.start = request.walk_end) < range.end) {
        const long count = kernel_call(SYS_ioctl, current.files.map, SCAN_IOCTL, &request);
        /* The kernel goes no further than a hugetlb page that it cannot arm. */
        if (count < 0 || request.walk_end <= request.start)
            return false;
        for (long i = 0; i < count; i++)
            visitor->visit(visitor, (struct range){regions[i].start, regions[i].end});
    }
    return true;
}

enum { PAGES_AT_ONCE = 2048 };

static bool select_by_entries(uintptr_t start, size_t pages, enum page_query query, uint8_t *selected)
{
    uint64_t entries[PAGES_AT_ONCE];
    const size_t bytes = pages * sizeof *entries;
    if (kernel_call(SYS_pread64, current.files.map, entries, bytes, start / PAGE_BYTES * sizeof *entries) !=
        (long)bytes)
        return false;
    for (size_t i = 0; i < pages; i++)
        selected[i] =
            entries[i] & (ENTRY_PRESENT | ENTRY_SWAPPED) && (query != PAGES_PRIVATE_DATA || !(entries[i] & ENTRY_FILE));
    return true;
}

static bool select_by_residence(uintptr_t start, size_t pages, uint8_t *selected)
{
    if (!current.knows_residence)
        return false;
    const long result = kernel_try(SYS_mincore, start, pages * PAGE_BYTES, selected);
    /* Part of it has been unmapped meanwhile. Reading the rest does no harm. */
    if (result == -ENOMEM)
        memset(selected, 1, pages);
    return result == 0 || result == -ENOMEM;
}

static bool find_by_page(struct range range, enum page_query query, struct range_visitor *visitor)
{
    const bool by_entries = current.files.map >= 0 && query != PAGES_IN_MEMORY;
    struct range run = {0, 0};
    for (uintptr_t at = range.start; at < range.end;) {
        uint8_t selected[PAGES_AT_ONCE];
        const size_t pages = min_of((range.end - at) / PAGE_BYTES, PAGES_AT_ONCE);
        if (!(by_entries ? select_by_entries(at, pages, query, selected) : select_by_residence(at, pages, selected)))
            return false;
        for (size_t i = 0; i < pages; i++, at += PAGE_BYTES) {
            if (!(selected[i] & 1))
                continue;
            if (run.end != at && run.end)
                visitor->visit(visitor, run);
            run = (struct range){run.end == at ? run.start : at, at + PAGE_BYTES};
        }
    }
    if (run.end)
        visitor->visit(visitor, run);
    return true;
}

bool pages_find(struct range range, enum page_query query, struct range_visitor *visitor)
{
    if (query == PAGES_GUARDS && !(current.can_scan && current.guard_category))
        return true;
    if (query == PAGES_IN_MEMORY || (query < PAGES_IN_MEMORY && !current.can_scan))
        return find_by_page(range, query, visitor);
    if (find_by_scan(range, query, visitor))
        return true;
    /* A filter may have taken the call away since the files were opened. */
    if (query < PAGES_IN_MEMORY)
        current.can_scan = page_files_can_scan(current.files);
    return false;
}

bool pages_are_mostly_resident(struct range pages)
{
    uint8_t resident[256];
    size_t bytes = 0;
    for (uintptr_t at = pages.start; at < pages.end; at += sizeof resident * PAGE_BYTES) {
        const size_t count = min_of((pages.end - at) / PAGE_BYTES, sizeof resident);
        if (self_has_own_filter() || !select_by_residence(at, count, resident))
            return false;
        for (size_t i = 0; i < count; i++)
            bytes += (resident[i] & 1) * PAGE_BYTES;
    }
    return bytes > range_bytes(pages) / 4 * 3;
}

bool pages_lack(uintptr_t address)
{
    uint8_t mapped = true;
    return select_by_entries(align_down(address, PAGE_BYTES), 1, PAGES_MAPPED, &mapped) && !mapped;
}

bool pages_can_read(uintptr_t address)
{
    /* The kernel reads the mask before it finds that it has nothing to do with it. */
    return kernel_call(SYS_rt_sigprocmask, NO_SUCH_OPERATION, align_down(address, sizeof(uint64_t)), NULL,
                       sizeof(uint64_t)) == -EINVAL;
}

/* The slow way, for a range in which the quick one met a page that it could not read. */
static void copy_by_page(struct range range, uint8_t *buffer, bool quick_way_works)
{
    memset(buffer, 0, range_bytes(range));
    if (range_bytes(range) <= PAGES_MARGIN && quick_way_works)
        return;
    for (uintptr_t at = range.start; at < range.end;) {
        const struct iovec to = {buffer + (at - range.start), range.end - at}, from = {(void *)at, range.end - at};
        long got = kernel_call(SYS_pread64, current.files.memory, to.iov_base, to.iov_len, at);
        if (got <= 0 && quick_way_works)
            got = kernel_try(SYS_process_vm_readv, current.reader, &to, 1, &from, 1, 0);
        at = got > 0 ? at + (size_t)got : align_down(at, PAGE_BYTES) + PAGE_BYTES;
    }
}

bool pages_copy(const struct range *ranges, size_t count, uint8_t *buffer)
{
    struct iovec from[PAGES_MOST_RANGES];
    struct iovec to = {buffer, 0};
    for (size_t i = 0; i < count; i++) {
        from[i] = (struct iovec){(void *)ranges[i].start, range_bytes(ranges[i])};
        to.iov_len += from[i].iov_len;
    }
    for (size_t i = 0; i < count;) {
        const long got = kernel_try(SYS_process_vm_readv, current.reader, &to, 1, from + i, count - i, 0);
        const bool works = got >= 0 || got == -EFAULT;
        if (!works && current.files.memory < 0)
            return false;
        size_t done = 0;
        for (; i < count && got > 0 && done + from[i].iov_len <= (size_t)got; i++)
            done += from[i].iov_len;
        if (i < count) {
            copy_by_page(ranges[i], (uint8_t *)to.iov_base + done, works);
            done += from[i++].iov_len;
        }
        to = (struct iovec){(uint8_t *)to.iov_base + done, to.iov_len - done};
    }
    return true;
}

bool pages_copy_as_program(struct range pages, uint8_t *buffer)
{
    int ends[2] = {-1, -1};
    bool copied = kernel_call(SYS_pipe2, ends, O_CLOEXEC | O_NONBLOCK) == 0;
    for (uintptr_t at = pages.start; copied && at < pages.end;) {
        const long written = kernel_call(SYS_write, ends[1], at, pages.end - at);
        if (written == -EFAULT)
            memset(buffer + (at - pages.start), 0, PAGE_BYTES);
        else
            copied = written > 0 && kernel_call(SYS_read, ends[0], buffer + (at - pages.start), written) == written;
        at += written > 0 ? (size_t)written : PAGE_BYTES;
    }
    os_close(ends[0]);
    os_close(ends[1]);
    return copied;
}
