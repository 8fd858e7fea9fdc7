/* Overflowing and impossible sizes give NULL and ENOMEM at once, and lose nothing. */
#include "support.h"

#include <malloc.h>

#define refused(call) (errno = 0, (call) == NULL && errno == ENOMEM)

int main(void)
{
    static volatile const size_t sizes[] = {SIZE_MAX,     SIZE_MAX - 1,     SIZE_MAX - 15,    SIZE_MAX - PAGE,
                                            SIZE_MAX / 2, SIZE_MAX / 2 + 1, SIZE_MAX - 65536, (size_t)1 << 47};
    char *small = malloc(100), *large = malloc(MIB);
    memset(small, 1, 100);
    memset(large, 2, MIB);
    uint64_t cycles = rtgc_stat("cycles");
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t size = sizes[i];
        void *block = NULL;
        ok(refused(malloc(size)) && refused(calloc(1, size)) && refused(calloc(size, 1)), "malloc and calloc: %#zx",
           size);
        ok(refused(realloc(NULL, size)) && refused(realloc(small, size)) && refused(realloc(large, size)),
           "realloc: %#zx", size);
        ok(refused(memalign(64, size)) && refused(aligned_alloc(MIB, size)) && refused(valloc(size)) &&
               refused(pvalloc(size)) && posix_memalign(&block, PAGE, size) == ENOMEM && !block,
           "aligned functions: %#zx", size);
    }
    volatile size_t root = (size_t)1 << 32;
    ok(refused(calloc(root, root)) && refused(calloc(root + 1, root)), "calloc sees a product overflow");
    ok(refused(reallocarray(small, root, root)) && refused(reallocarray(NULL, root + 1, root)),
       "reallocarray sees a product overflow");
    ok(refused(memalign(root << 30, 1)), "an alignment beyond the address space is refused");
    if (!getenv("RTGC_STRESS"))
        is(rtgc_stat("cycles"), cycles, "no cycle was run for any of them");
    ok(filled_with(small, 1, 100) && filled_with(large, 2, MIB), "the blocks that realloc refused are intact");
    free(small);
    free(large);

    if (proc_number("/proc/sys/vm/overcommit_memory", "") != 1) {
        size_t all = (proc_number("/proc/meminfo", "MemTotal:") + proc_number("/proc/meminfo", "SwapTotal:")) * KIB;
        ok(refused(malloc(4 * all)), "four times the machine's memory is refused, as the kernel would refuse it");
    }
    ok(malloc(MIB), "allocation goes on");
    return done_testing();
}
