/* What this machine cannot show, against a mock of the kernel: swap, five-level page tables, 1 GiB pages and gVisor.
 * A seccomp filter turns the mocked calls into signals. */
#include "core/base/stats.h"
#include "core/os/contents.h"
#include "core/os/kernel.h"
#include "core/os/pages.h"
#include "core/trace/kernel_roots.h"

#include "tap.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <ucontext.h>

/* In the sixth argument, this lets a call through. */
#define FOR_REAL 0x7265616c
#define HIGH_PAGE ((uintptr_t)1 << 52)
#define DATA_OFFSET (5 * PAGE_BYTES)
#define SPARSE_BYTES (32 * MIB)

/* The start of PAGEMAP_SCAN's argument. */
struct scan {
    uint64_t size, flags, start, end, walk_end, regions;
};

static struct {
    bool has_swap, five_levels, stuck, gvisor;
    int swap_ins_needed; /* before the page of data is back in memory */
    char *sparse;
} mock;

static long real(long number, const long *a)
{
    return kernel_call(number, a[0], a[1], a[2], a[3], a[4], FOR_REAL);
}

static long file_with(const char *text)
{
    const int file = memfd_create("mock", 0);
    kernel_call(SYS_pwrite64, file, text, strlen(text), 0);
    return file;
}

static long mock_open(const long *a)
{
    const char *path = (const char *)a[1];
    if (mock.gvisor && strstr(path, "fdinfo"))
        return file_with("flags:\t02\n");
    if (mock.gvisor && strstr(path, "pagemap"))
        return -ENOENT;
    if (mock.has_swap && strstr(path, "meminfo"))
        return file_with("SwapTotal: 1024 kB\nSwapFree: 1020 kB\n");
    if (!mock.has_swap || !strstr(path, "smaps"))
        return real(SYS_openat, a);
    char text[256] = "";
    FOR_EACH_MAPPING(mapping)
        if (mapping->range.start == (uintptr_t)mock.sparse)
            snprintf(text, sizeof text, "%lx-%lx rw-s 00000000 00:%02lx %lu /dev/zero (deleted)\nSwap: %d kB\n",
                     mapping->range.start, mapping->range.end, mapping->device, mapping->inode,
                     mock.swap_ins_needed > 0 ? 4 : 0);
    return file_with(text);
}

static long mock_mincore(const long *a)
{
    const long result = real(SYS_mincore, a);
    if (mock.gvisor || mock.swap_ins_needed > 0)
        memset((void *)a[2], mock.gvisor, a[1] / PAGE_BYTES);
    return result;
}

static long mock_scan(const long *a)
{
    struct scan *scan = (struct scan *)a[2];
    if (mock.stuck) {
        scan->walk_end = scan->start;
        return 0;
    }
    if (!mock.five_levels || scan->end <= USER_SPACE_END)
        return real(SYS_ioctl, a);
    *(struct range *)scan->regions = range_of(HIGH_PAGE, PAGE_BYTES);
    scan->walk_end = scan->end;
    return scan->start <= HIGH_PAGE;
}

static void on_call(int signal, siginfo_t *call, void *context)
{
    greg_t *r = ((ucontext_t *)context)->uc_mcontext.gregs;
    const long a[] = {r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8]};
    const int number = call->si_syscall;
    mock.swap_ins_needed -= number == SYS_madvise && a[2] == MADV_WILLNEED;
    r[REG_RAX] = number == SYS_openat    ? mock_open(a)
                 : number == SYS_mincore ? mock_mincore(a)
                 : number == SYS_ioctl   ? mock_scan(a)
                                         : real(number, a);
}

static bool mock_call(int number)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[5])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FOR_REAL, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog program = {COUNT_OF(code), code};
    return kernel_call(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1) == 0 &&
           kernel_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0;
}

static struct {
    struct range_visitor visitor;
    uintptr_t wanted;
    bool found;
    size_t bytes;
} seen;

static void see(struct range_visitor *visitor, struct range pages)
{
    seen.found |= range_has(pages, seen.wanted);
    seen.bytes += range_bytes(pages);
}

static struct range_visitor *look_for(uintptr_t address)
{
    seen = (__typeof__(seen)){{see}, address, false, 0};
    return &seen.visitor;
}

static const struct mapping *listed(const void *start)
{
    mappings_read();
    FOR_EACH_MAPPING(mapping)
        if (range_has(mapping->range, (uintptr_t)start))
            return mapping;
    abort();
}

static struct contents_search search;

static bool search_in(char *start, size_t bytes)
{
    search = (struct contents_search){CONTENTS_ALL};
    return contents_find(&search, listed(start), range_of((uintptr_t)start, bytes),
                         look_for((uintptr_t)start + DATA_OFFSET));
}

static char *map(size_t bytes, int flags)
{
    return mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

static void swap(void)
{
    (mock.sparse = map(SPARSE_BYTES, MAP_SHARED))[DATA_OFFSET] = 1;
    mock.has_swap = true;
    mock.swap_ins_needed = 3;
    ok(search_in(mock.sparse, SPARSE_BYTES) && contents_confirm(&search) && seen.found,
       "a swapped shared page is found");
    ok(seen.bytes <= HUGE_PAGE_BYTES, "and the holes are left alone");
    mock.swap_ins_needed = 1;
    ok(!contents_confirm(&search), "one that is swapped out during the search spoils it");
    mock.swap_ins_needed = 1000;
    ok(!search_in(mock.sparse, SPARSE_BYTES) && !search.obstacle, "so does one that does not come back");
    mock.has_swap = false;
    mock.swap_ins_needed = 0;
}

static void page_tables(void)
{
    mock.five_levels = true;
    pages_probe();
    ok(pages_find((struct range){USER_SPACE_END, pages_address_limit()}, PAGES_UNTRACKED_PRIVATE,
                  look_for(HIGH_PAGE)) &&
           seen.found,
       "pages above 47 bits are searched");
    mock.stuck = true;
    ok(!pages_find(range_of(GIB, GIB), PAGES_ARM_PRIVATE, look_for(0)), "a query that does not advance fails");
    mock.stuck = mock.five_levels = false;
}

static void hugetlb(void)
{
    for (int bits = 21; bits <= 30; bits += 9) {
        const size_t bytes = (size_t)1 << bits;
        char *start = map(bytes, MAP_SHARED | MAP_HUGETLB | bits << MAP_HUGE_SHIFT);
        if (start == MAP_FAILED) {
            ok(true, "# SKIP this system has no pages of %zu MiB", bytes / MIB);
            continue;
        }
        ok(listed(start)->page_bytes == bytes && listed(start)->kind == MAPPING_SHARED_MEMORY,
           "hugetlb pages of %zu MiB are recognised", bytes / MIB);
        munmap(start, bytes);
    }
}

static void gvisor(void)
{
    epoll_create1(0);
    mock.gvisor = true;
    pages_use(page_files_open());
    pages_probe();
    char *start = map(SPARSE_BYTES, MAP_PRIVATE);
    mprotect(start, SPARSE_BYTES, PROT_READ | PROT_WRITE | PROT_EXEC);
    ok(search_in(start, SPARSE_BYTES) && !seen.bytes,
       "where every page is called resident, an unused mapping is not read");
    start[DATA_OFFSET] = 1;
    ok(search_in(start, SPARSE_BYTES) && seen.found, "a used one is");
    *(start = map(4 * GIB, MAP_PRIVATE)) = 1;
    ok(!search_in(start, 4 * GIB) && search.obstacle && !seen.bytes, "and a huge one is an obstacle");
    ok(!kernel_roots_begin() && strstr(stats.stopped_reason, "epoll"),
       "an epoll set that shows nothing stops reclaiming");
}

int main(void)
{
    pages_use(page_files_open());
    pages_probe();
    hugetlb();
    sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = on_call, .sa_flags = SA_SIGINFO}, NULL);
    ok(mock_call(SYS_openat) && mock_call(SYS_mincore) && mock_call(SYS_madvise) && mock_call(SYS_ioctl),
       "the mock is in place");
    swap();
    if (page_files_can_scan(pages_files()))
        page_tables();
    gvisor();
    return done_testing();
}
