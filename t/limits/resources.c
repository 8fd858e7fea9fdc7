/* Leaks are reclaimed under the limits that a system may set. */
#include "hazard.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

static void limit(int resource, size_t bytes)
{
    must(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

static void limit_address_space(void)
{
    limit(RLIMIT_AS, 2 * GIB);
}

static void address_space(void)
{
    plain_canary();
    leak_and_check();
    leak(1536 * MIB);
    is(rtgc_stat("fallback_allocations"), 0, "more than the limit is leaked, all from our heap");
    ok(munmap(map_private(GIB), GIB) == 0, "the program still has room for a large mapping");
    errno = 0;
    ok(!malloc(3 * GIB) && errno == ENOMEM && malloc(MIB), "too much is refused, and the program goes on");
}

static void address_space_late(void)
{
    plain_canary();
    warm_up();
    limit_address_space();
    leak_and_check();
}

/* Strict overcommit is a setting of the whole machine. It charges what RLIMIT_DATA counts: private writable mappings,
 * touched or not. */
static void limit_commitment(void)
{
    limit(RLIMIT_DATA, 512 * MIB);
}

static void commitment(void)
{
    long charged = proc_number("/proc/self/status", "VmData:");
    ok(charged < 64 * 1024, "a process that has just started is charged little (%ld KiB)", charged);
    plain_canary();
    leak_and_check();
}

static void leak_locked_block(void)
{
    mlock(memset(malloc(MIB), 1, MIB), MIB);
}

static void locked(void)
{
    plain_canary();
    /* An ordinary user may lock only a few megabytes, which is less than the library maps; see docs/limits.md. */
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        must(errno == ENOMEM || errno == EPERM);
    if (geteuid() != 0)
        munlockall();
    hide(leak_locked_block);
    leak_and_check();
    bool clear = true;
    for (int i = 0; i < 64; i++)
        clear &= filled_with(calloc(1, MIB), 0, MIB);
    ok(clear, "calloc clears locked memory, which cannot be purged");
}

/* What a container limited to 192 MiB sees, in a private mount table. */
static void mock_cgroup(void)
{
    if (!enter_mount_namespace() || mount("mock", "/sys/fs/cgroup", "tmpfs", 0, NULL) != 0)
        return;
    write_file("/sys/fs/cgroup", "memory.max", "201326592\n");
    write_file("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "201326592\n");
    putenv("T_MOCKED=1");
}

static void cgroup(void)
{
    static void *volatile live[120];
    if (!getenv("T_MOCKED")) {
        skip("mount namespaces");
        return;
    }
    for (size_t i = 0; i < COUNT(live); i++)
        live[i] = memset(malloc(MIB - 64), 1, MIB - 64);
    plain_canary();
    leak_and_check();
    ok(peak_resident_bytes() < 192 * MIB, "with 120 MiB live, it stays under a 192 MiB cgroup limit (%zu MiB)",
       peak_resident_bytes() / MIB);
}

static void map_count(void)
{
    size_t most = proc_number("/proc/sys/vm/max_map_count", ""), made = 0;
    if (most > 2000000) {
        skip("reachable limit on mappings");
        return;
    }
    plain_canary();
    warm_up();
    char *pages = mmap(NULL, (most + 2) * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    while (mprotect(pages + (made + 1) * PAGE, PAGE, PROT_READ) == 0)
        made += 2;
    ok(most - made < 200, "the library leaves the program all but %zu of its mappings", most - made);
    must(munmap(pages + (made - 40) * PAGE, 40 * PAGE) == 0);
    leak_and_check();
}

static void crash(void)
{
    struct rlimit size;
    getrlimit(RLIMIT_CORE, &size);
    limit(RLIMIT_CORE, size.rlim_max < GIB ? size.rlim_max : GIB);
    warm_up();
    abort();
}

static void core_dump(void)
{
    char folder[4096];
    snprintf(folder, sizeof folder, "%s/rtgc-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    must(mkdtemp(folder) && chdir(folder) == 0);
    char pattern[16] = "";
    must(read(open("/proc/sys/kernel/core_pattern", O_RDONLY), pattern, sizeof pattern - 1) > 0);
    struct stat status;
    if (strcmp(pattern, "core\n") != 0 || proc_number("/proc/sys/kernel/core_uses_pid", "") != 0 ||
        !WCOREDUMP(in_child(crash).status)) {
        skip("core dumps in the current folder");
    } else {
        must(stat("core", &status) == 0 && unlink("core") == 0);
        ok((size_t)status.st_size < 256 * MIB, "a core dump is small (%ld MiB)", status.st_size >> 20);
    }
    rmdir(folder);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"address-space", address_space, limit_address_space},
                                      {"address-space-late", address_space_late},
                                      {"commitment", commitment, limit_commitment},
                                      {"mlockall", locked},
                                      {"cgroup", cgroup, mock_cgroup},
                                      {"map-count", map_count},
                                      {"core-dump", core_dump}};
    return run_cases(argv, cases, COUNT(cases));
}
