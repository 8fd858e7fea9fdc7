/* What the kernel's dirty-page query costs with no collector in the process: the yardstick of the closing pause. */
#include "bench.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* From Linux 6.7, which is newer than Debian 12's headers. */
struct scan_request {
    uint64_t size, flags, start, end, walk_end, runs, run_capacity, max_pages, inverted, all_of, any_of, returned;
};
struct page_run {
    uint64_t start, end, categories;
};
#define SCAN_PAGEMAP _IOWR('f', 16, struct scan_request)
enum { FEATURE_UNPOPULATED = 1 << 13, FEATURE_ASYNC = 1 << 15, SCAN_ARM = 1 };
enum { PAGE_WRITTEN = 2, PAGE_PRESENT = 8, PAGE_SWAPPED = 16 };

enum { PAGE = 4096, SAMPLES = 21, MAX_RUNS = 2048 };

static void query(int pagemap, const char *start, size_t bytes, uint64_t flags, uint64_t any_of)
{
    struct page_run runs[MAX_RUNS];
    struct scan_request request = {.size = sizeof request,
                                   .flags = flags,
                                   .start = (uintptr_t)start,
                                   .end = (uintptr_t)start + bytes,
                                   .runs = (uintptr_t)runs,
                                   .run_capacity = MAX_RUNS,
                                   .all_of = PAGE_WRITTEN,
                                   .any_of = any_of,
                                   .returned = PAGE_WRITTEN};
    if (ioctl(pagemap, SCAN_PAGEMAP, &request) < 0)
        bench_skip("the kernel has no PAGEMAP_SCAN");
}

/* One query over `count` adjacent mappings of 4 KiB pages, each with a guard page below it and `used` bytes in use at
 * its top. None of it is dirty. */
static void time_queries(size_t count, size_t mapped, size_t used)
{
    const int tracker = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    const int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    struct uffdio_api api = {.api = UFFD_API, .features = FEATURE_UNPOPULATED | FEATURE_ASYNC};
    if (tracker < 0 || pagemap < 0 || ioctl(tracker, UFFDIO_API, &api) != 0)
        bench_skip("asynchronous userfaultfd is not available");

    const size_t stride = PAGE + mapped, bytes = count * stride;
    char *start = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED)
        bench_fail("cannot map %zu bytes", bytes);
    madvise(start, bytes, MADV_NOHUGEPAGE);
    for (char *end = start + stride; end <= start + bytes; end += stride) {
        if (mprotect(end - mapped, mapped, PROT_READ | PROT_WRITE) != 0)
            bench_fail("cannot commit %zu bytes", mapped);
        memset(end - used, 1, used);
    }
    struct uffdio_register range = {{(uintptr_t)start, bytes}, UFFDIO_REGISTER_MODE_WP, 0};
    if (ioctl(tracker, UFFDIO_REGISTER, &range) != 0)
        bench_fail("cannot register %zu bytes", bytes);
    /* Untouched pages have to be left out, or arming builds page tables for them. */
    const uint64_t any_of = used < mapped ? PAGE_PRESENT | PAGE_SWAPPED : 0;
    query(pagemap, start, bytes, SCAN_ARM, any_of);

    uint64_t times[SAMPLES];
    for (size_t sample = 0; sample < SAMPLES; sample++) {
        const uint64_t began = bench_now();
        query(pagemap, start, bytes, 0, any_of);
        times[sample] = bench_now() - began;
    }
    bench_report("median_query_ns", (double)bench_quantile(times, SAMPLES, 0.5));
}

#define QUERY_CASE .peers = "glibc", .rounds = 1, .shows = "median_query_ns"

BENCH_CASE("pause/kernel-1G", time_queries(1, bench_scaled(GIB), bench_scaled(GIB)), QUERY_CASE);
BENCH_CASE("pause/kernel-stacks", time_queries(bench_scaled(1000), 8 * MIB, 8 * KIB), QUERY_CASE);
