/* Memory that faults when read is passed over, and the pointers beside it are still found. */
#include "hazard.h"

#include <fcntl.h>
#include <linux/perf_event.h>

enum { GUARD_INSTALL = 102 };
#define WORDS (PAGE / sizeof(void *))

static void **volatile blocks[4];

static void truncated(int flags, const char *name)
{
    int file = temporary_file(8 * PAGE);
    void **start = mmap(NULL, 16 * PAGE, PROT_READ | PROT_WRITE, flags, file, 0);
    memset(start, 1, 8 * PAGE);
    start[WORDS - 1] = canary("in what is left of a truncated %s file mapping", name);
    must(ftruncate(file, PAGE) == 0);
}

static void files(void)
{
    truncated(MAP_PRIVATE, "private");
    truncated(MAP_SHARED, "shared");
}

static void **pages_in_block(size_t count)
{
    return memset(aligned_alloc(PAGE, count * PAGE), 0, count * PAGE);
}

static void protected_blocks(void)
{
    blocks[0] = pages_in_block(1);
    blocks[0][9] = canary("in a small block made PROT_NONE");
    must(mprotect(blocks[0], PAGE, PROT_NONE) == 0);

    blocks[1] = pages_in_block(64);
    blocks[1][WORDS] = canary("in a page of a large block made PROT_NONE");
    blocks[1][2 * WORDS] = canary("after that page");
    must(mprotect(blocks[1] + WORDS, PAGE, PROT_NONE) == 0);

    blocks[2] = pages_in_block(2);
    blocks[2][9] = canary("in a block made read-only");
    must(mprotect(blocks[2], 2 * PAGE, PROT_READ) == 0);

    /* Leaked while protected: whoever gets this memory next must be able to write to it. */
    for (int i = 0; i < 16; i++) {
        must(mprotect(pages_in_block(1), PAGE, i % 2 ? PROT_READ : PROT_NONE) == 0);
        must(mprotect(pages_in_block(32), PAGE, i % 2 ? PROT_READ : PROT_NONE) == 0);
    }
}

static void guard_pages(void)
{
    void **mapping = memset(map_private(3 * PAGE), 1, 3 * PAGE);
    if (madvise(mapping + WORDS, PAGE, GUARD_INSTALL) != 0) {
        skip("MADV_GUARD_INSTALL");
        return;
    }
    mapping[WORDS - 1] = canary("before a guard page");
    mapping[2 * WORDS] = canary("after a guard page");
    blocks[3] = pages_in_block(32);
    must(madvise(blocks[3] + WORDS, PAGE, GUARD_INSTALL) == 0);
    blocks[3][2 * WORDS] = canary("after a guard page in a block");
    for (int i = 0; i < 8; i++)
        must(madvise(pages_in_block(32), PAGE, GUARD_INSTALL) == 0);
}

static void devices(void)
{
    int zero = open("/dev/zero", O_RDWR);
    *(void **)mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE, zero, 0) = canary("in private /dev/zero");
    *(void **)mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, zero, 0) = canary("in shared /dev/zero");

    /* A perf ring is mapped as device memory is, and so is every process's [vvar]. */
    struct perf_event_attr attributes = {
        .type = PERF_TYPE_SOFTWARE, .size = sizeof attributes, .config = PERF_COUNT_SW_DUMMY, .exclude_kernel = 1};
    int event = syscall(SYS_perf_event_open, &attributes, 0, -1, -1, 0);
    if (event < 0)
        skip("perf events for this user");
    else
        must(mmap(NULL, 9 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, event, 0) != MAP_FAILED);
}

int main(void)
{
    hide(files);
    hide(protected_blocks);
    hide(guard_pages);
    hide(devices);
    leak_and_check();
    return done_testing();
}
