/* Joining makes huge pages of a dense heap, with its contents intact, and gives no pages to memory that has none. */
#include "support.h"

#include "core/heap/huge_pages.h"
#include "core/os/memory.h"
#include "core/os/pages.h"
#include "core/threads/collector_thread.h"

enum { BYTES = 1000, BLOCKS = 70000, COLLAPSE = 25 };

static size_t huge_bytes(void)
{
    return (size_t)proc_number("/proc/self/smaps_rollup", "AnonHugePages:") * KIB;
}

static bool kernel_collapses(void)
{
    char *room = map_private(2 * HUGE_PAGE_BYTES), *page = (char *)align_up((uintptr_t)room, HUGE_PAGE_BYTES);
    const bool done = madvise(memset(page, 1, HUGE_PAGE_BYTES), HUGE_PAGE_BYTES, COLLAPSE) == 0;
    munmap(room, 2 * HUGE_PAGE_BYTES);
    return done;
}

int main(void)
{
    if (!kernel_collapses()) {
        skip("MADV_COLLAPSE");
        return done_testing();
    }
    collector_suspend();
    pages_use(page_files_open());
    static char *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = memset(malloc(BYTES), (int)i, BYTES);
    char *sparse = malloc(64 * MIB);
    os_prefer_huge_pages((struct range){align_down((uintptr_t)blocks[0], MIB), (uintptr_t)sparse + 64 * MIB}, false);
    for (size_t offset = 0; offset < 64 * MIB; offset += 16 * PAGE)
        ((volatile char *)sparse)[offset] = 1;
    const size_t resident = resident_bytes();
    for (huge_pages_begin(); huge_pages_join_next();) {
    }
    ok(huge_bytes() > 56 * MIB, "%zu MiB are in huge pages", huge_bytes() / MIB);
    ok(resident_bytes() < resident + 4 * MIB, "a sparse block has stayed so");
    size_t intact = 0;
    for (size_t i = 0; i < BLOCKS; i++)
        intact += filled_with(blocks[i], (int)i, BYTES);
    is(intact, BLOCKS, "every block is intact");
    free(sparse);
    return done_testing();
}
