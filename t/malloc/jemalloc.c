/* jemalloc's own functions can be mixed with malloc and free. */
#include "support.h"

#include <malloc.h>

enum { PAGE_ALIGNED = 12, ZEROED = 0x40, SOME_ARENA = 3 << 20 };

void *mallocx(size_t, int), *rallocx(void *, size_t, int);
void dallocx(void *, int), sdallocx(void *, size_t, int);
size_t xallocx(void *, size_t, size_t, int), sallocx(void *, int), nallocx(size_t, int);

static void grow(int flags)
{
    free(memset(malloc(5000), 1, 5000));
    char *block = mallocx(100, flags | ZEROED);
    const size_t usable = malloc_usable_size(block);
    ok(usable >= nallocx(100, flags) && usable == sallocx(block, 0) && filled_with(block, 0, usable), "it is zeroed");
    is(xallocx(block, MIB, 0, flags), usable, "xallocx says that it has not grown");
    block = rallocx(memset(block, 7, usable), 5000, flags | ZEROED);
    ok(filled_with(block, 7, usable) && filled_with(block + usable, 0, 5000 - usable), "rallocx zeroes what it adds");
    ok(flags != PAGE_ALIGNED || (uintptr_t)block % PAGE == 0, "and keeps the alignment");
    free(block);
}

int main(void)
{
    grow(SOME_ARENA);
    grow(PAGE_ALIGNED);
    for (int i = 0; i < 1000; i++) {
        dallocx(memset(malloc(MIB), 1, MIB), 0);
        sdallocx(memset(malloc(MIB), 1, MIB), MIB, 0);
    }
    ok(peak_resident_bytes() < 32 * MIB, "malloc's blocks are freed by them");
    return done_testing();
}
