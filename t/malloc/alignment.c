/* The aligned allocation functions, with glibc's rules for odd arguments. */
#include "support.h"

#include <malloc.h>

static void *by_posix_memalign(size_t alignment, size_t size)
{
    void *block = NULL;
    return posix_memalign(&block, alignment, size) == 0 ? block : NULL;
}

static bool aligns(void *(*allocate)(size_t, size_t))
{
    bool good = true;
    for (size_t alignment = 8; alignment <= 64 * MIB; alignment *= 2) {
        size_t unit = alignment < 256 * KIB ? alignment : 256 * KIB;
        size_t sizes[] = {0, 1, unit - 1, unit, unit + 1, 3 * unit};
        char *blocks[COUNT(sizes)];
        for (size_t i = 0; i < COUNT(sizes); i++) {
            must(blocks[i] = allocate(alignment, sizes[i]));
            good &= (uintptr_t)blocks[i] % alignment == 0 && malloc_usable_size(blocks[i]) >= sizes[i];
            memset(blocks[i], i + 1, sizes[i]);
        }
        for (size_t i = 0; i < COUNT(sizes); i++) {
            must(blocks[i] = realloc(blocks[i], sizes[i] + 100));
            good &= filled_with(blocks[i], i + 1, sizes[i]);
            free(blocks[i]);
        }
    }
    return good;
}

int main(void)
{
    ok(aligns(by_posix_memalign), "posix_memalign aligns from 8 bytes to 64 MiB, and realloc keeps the contents");
    ok(aligns(aligned_alloc), "so does aligned_alloc");
    ok(aligns(memalign), "so does memalign");

    void *untouched = &untouched, *block = untouched;
    const size_t bad[] = {0, 1, 4, 24, 4097};
    for (size_t i = 0; i < COUNT(bad); i++)
        ok(posix_memalign(&block, bad[i], 8) == EINVAL && block == untouched, "posix_memalign refuses %zu", bad[i]);

    bool rounded = true;
    for (int i = 0; i < 50; i++)
        rounded &= (block = memalign(100, 10)) && (uintptr_t)block % 128 == 0;
    ok(rounded, "memalign rounds an alignment up to a power of two");
    /* Not a constant, on which clang 14 crashes. */
    const volatile size_t none = 0;
    ok(memalign(none, 10) && memalign(1, 10) && aligned_alloc(1, 10), "small alignments are accepted");
    errno = 0;
    ok(!memalign(none + SIZE_MAX / 2 + 2, 1) && errno == EINVAL,
       "memalign refuses an alignment that cannot be rounded up");

    ok((block = valloc(1)) && (uintptr_t)block % PAGE == 0, "valloc aligns to a page");
    ok((block = pvalloc(PAGE + 1)) && (uintptr_t)block % PAGE == 0 && malloc_usable_size(block) >= 2 * PAGE,
       "pvalloc gives whole pages");
    ok((block = pvalloc(0)) && (uintptr_t)block % PAGE == 0, "pvalloc(0) gives a block");
    return done_testing();
}
