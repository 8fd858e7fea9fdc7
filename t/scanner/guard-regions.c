/* A guard region in a block faults when it is read, and the list of mappings does not show it. */
#include "hazard.h"

#include <sys/uio.h>

enum { GUARD_INSTALL = 102 };

static bool (*install)(void *page);
static void **volatile blocks[64];
static size_t count;

static bool by_posix_madvise(void *page)
{
    return posix_madvise(page, PAGE, GUARD_INSTALL) == 0;
}

static bool by_process_madvise(void *page)
{
    const int self = syscall(SYS_pidfd_open, getpid(), 0);
    const long done = syscall(SYS_process_madvise, self, &(struct iovec){page, PAGE}, 1, GUARD_INSTALL, 0);
    close(self);
    return done == PAGE;
}

static bool unseen(void *page)
{
    return raw_syscall(SYS_madvise, (long)page, PAGE, GUARD_INSTALL, 0, 0, 0) == 0;
}

/* The block that this replaces leaks, and whoever gets its memory must be able to write to it. */
static void guard_a_block(void)
{
    void **block = memset(aligned_alloc(PAGE, 32 * PAGE), 0, 32 * PAGE);
    blocks[1 + count++ % (COUNT(blocks) - 1)] = block;
    must(install(block));
    sleep_us(2000);
}

static void hide_behind_guard(void)
{
    blocks[0] = memset(aligned_alloc(PAGE, 32 * PAGE), 0, 32 * PAGE);
    blocks[0][PAGE] = canary("behind a guard region");
    must(install(blocks[0]));
    while (count < 2 * COUNT(blocks))
        guard_a_block();
}

static void run(bool (*way)(void *page))
{
    if (!(install = way)(map_private(PAGE)))
        return skip("such guard regions");
    hide(hide_behind_guard);
    /* One that no shim sees is found as a cycle begins. */
    if (way != unseen)
        meanwhile(guard_a_block);
    leak_and_check();
}

static void posix(void)
{
    run(by_posix_madvise);
}

static void process(void)
{
    run(by_process_madvise);
    ok(syscall(SYS_process_madvise, -1, PAGE, 1, GUARD_INSTALL, 0) == -1, "a bad vector is only an error");
}

static void inline_call(void)
{
    run(unseen);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"posix_madvise", posix}, {"process_madvise", process}, {"inline", inline_call}};
    return run_cases(argv, cases, COUNT(cases));
}
