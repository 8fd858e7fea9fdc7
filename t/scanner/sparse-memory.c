/* Huge mappings and blocks cost only what the program has touched of them. */
#include "hazard.h"

#include <sys/stat.h>

static int shared_file;
static void **volatile block;

static void scatter(void **start, size_t bytes, const char *name)
{
    must(start && start != MAP_FAILED);
    start[0] = canary("at the start of %s", name);
    start[bytes / 3 / sizeof *start] = canary("inside %s", name);
    start[bytes / sizeof *start - 1] = canary("at the end of %s", name);
}

static void hide_all(void)
{
    scatter(map_private(1024 * GIB), 1024 * GIB, "1 TiB of private memory");
    must(mmap(NULL, 8192 * GIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) != MAP_FAILED);
    must((shared_file = memfd_create("sparse", 0)) >= 0 && ftruncate(shared_file, 4 * GIB) == 0);
    scatter(mmap(NULL, 4 * GIB, PROT_READ | PROT_WRITE, MAP_SHARED, shared_file, 0), 4 * GIB, "4 GiB of shared memory");
    must(mmap(NULL, 64 * GIB, PROT_READ, MAP_PRIVATE, temporary_file(64 * GIB), 0) != MAP_FAILED);
}

static void check_cost(void)
{
    long tables = proc_number("/proc/self/status", "VmPTE:");
    ok(tables < 16 * 1024, "few page tables were built (%ld KiB)", tables);
}

static void mappings(void)
{
    hide(hide_all);
    leak_and_check();
    check_cost();
    struct stat status;
    ok(fstat(shared_file, &status) == 0 && (size_t)status.st_blocks * 512 < 16 * MIB,
       "the shared memory is still sparse");
}

static void many_cycles(void)
{
    must((shared_file = memfd_create("sparse", 0)) >= 0 && ftruncate(shared_file, 16 * MIB) == 0);
    volatile char *start = mmap(NULL, 16 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, shared_file, 0);
    struct stat before, after;
    for (int i = 0; i < 50; i++) {
        start[8 * MIB]++;
        must(i != 1 || fstat(shared_file, &before) == 0);
        rtgc_collect();
    }
    ok(fstat(shared_file, &after) == 0 && after.st_blocks <= before.st_blocks + (long)(2 * PAGE / 512),
       "the holes beside written pages stay holes");
}

static void hide_in_block(void)
{
    scatter(block = calloc(1, GIB), GIB, "a block of 1 GiB");
}

static void large_block(void)
{
    hide(hide_in_block);
    leak_and_check();
    check_cost();
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"mappings", mappings}, {"many-cycles", many_cycles}, {"block", large_block}};
    return run_cases(argv, cases, COUNT(cases));
}
