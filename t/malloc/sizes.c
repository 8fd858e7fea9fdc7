/* malloc, calloc, realloc and their relatives behave as glibc's do, at every size. */
#include "support.h"

#include <malloc.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), *__libc_valloc(size_t), *__libc_pvalloc(size_t);
void __libc_free(void *), free_sized(void *, size_t), free_aligned_sized(void *, size_t, size_t);

static size_t next_size(size_t size)
{
    return size < 1100 ? size + 1 : size + size / 9;
}

static void every_size(void)
{
    bool aligned = true, roomy = true, apart = true, zeroed = true;
    for (size_t size = 0; size < 5 * MIB; size = next_size(size)) {
        char *blocks[3];
        for (int i = 0; i < 3; i++) {
            must(blocks[i] = malloc(size));
            aligned &= (uintptr_t)blocks[i] % 16 == 0;
            roomy &= malloc_usable_size(blocks[i]) >= size;
            memset(blocks[i], i + 1, malloc_usable_size(blocks[i]));
        }
        for (int i = 0; i < 3; i++) {
            apart &= blocks[i] != blocks[(i + 1) % 3] && filled_with(blocks[i], i + 1, malloc_usable_size(blocks[i]));
            free(blocks[i]);
        }
        for (int i = 0; i < 3; i++) {
            must(blocks[i] = calloc(1, size));
            zeroed &= filled_with(blocks[i], 0, size);
        }
        for (int i = 0; i < 3; i++)
            free(blocks[i]);
    }
    ok(aligned, "every block is aligned to 16 bytes");
    ok(roomy, "malloc_usable_size is at least the size asked for");
    ok(apart, "all usable bytes belong to one block, and blocks of no bytes are distinct");
    ok(zeroed, "calloc clears memory that was used before");
    is(malloc_usable_size(NULL), 0, "malloc_usable_size(NULL) is 0");
}

static void reallocation(void)
{
    unsigned char *block = realloc(NULL, 1);
    ok(block, "realloc(NULL) allocates");
    bool kept = true;
    size_t size = 1;
    for (*block = 7; size < 20 * MIB; size += size / 3 + 1) {
        size_t larger = size + size / 3 + 1;
        must(block = realloc(block, larger));
        kept &= filled_with(block, 7, size);
        memset(block + size, 7, larger - size);
    }
    ok(kept, "growing keeps the contents");
    for (kept = true; size > 1; size /= 3) {
        must(block = realloc(block, size));
        kept &= filled_with(block, 7, size);
    }
    ok(kept, "shrinking keeps the contents");
    ok(malloc_usable_size(block) < PAGE, "shrinking gives the room back");

    size_t usable = malloc_usable_size(block);
    memset(block, 9, usable);
    must(block = realloc(block, 100 * KIB));
    ok(filled_with(block, 9, usable), "realloc keeps every usable byte");
    must(block = reallocarray(block, 300, KIB));
    ok(malloc_usable_size(block) >= 300 * KIB && filled_with(block, 9, usable), "reallocarray multiplies");
    ok(realloc(block, 0) == NULL, "realloc to no bytes frees and gives NULL");
    ok((block = realloc(NULL, 0)), "realloc(NULL, 0) gives a block");
    free(block);
}

static void other_names(void)
{
    void *block = __libc_malloc(100);
    must(block = realloc(block, 5000));
    must(block = __libc_realloc(block, 9000));
    ok(malloc_usable_size(block) >= 9000, "__libc_malloc and __libc_realloc share the heap with malloc");
    __libc_free(block);
    ok(filled_with(block = __libc_calloc(90, 100), 0, 9000), "__libc_calloc clears");
    free(block);
    ok((uintptr_t)(block = __libc_memalign(512, 1)) % 512 == 0, "__libc_memalign aligns");
    free(block);
    ok((uintptr_t)(block = __libc_valloc(1)) % PAGE == 0, "__libc_valloc aligns");
    free(block);
    ok(malloc_usable_size(block = __libc_pvalloc(1)) >= PAGE, "__libc_pvalloc rounds up");
    free(block);

    size_t before = mallinfo2().uordblks;
    for (int i = 0; i < 20000; i++) {
        free_sized(malloc(1000), 1000);
        free_aligned_sized(aligned_alloc(64, 1024), 64, 1024);
    }
    ok(mallinfo2().uordblks < before + MIB, "free_sized and free_aligned_sized free");
    free(NULL);
    free_sized(NULL, 0);

    char *copy = strdup("made inside libc");
    ok(malloc_usable_size(copy) > strlen(copy), "libc's own functions allocate from the same heap");
    free(copy);
}

static void information(void)
{
    enum { BLOCKS = 16 * 1024 };
    static void *blocks[BLOCKS];
    struct mallinfo2 before = mallinfo2();
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = malloc(KIB);
    struct mallinfo2 full = mallinfo2();
    for (int i = 0; i < BLOCKS; i++)
        free(blocks[i]);
    struct mallinfo2 after = mallinfo2();
    ok(full.uordblks >= before.uordblks + 15 * MIB && full.uordblks < before.uordblks + 24 * MIB,
       "mallinfo2 counts bytes in use");
    ok(full.arena + full.hblkhd >= full.uordblks, "mallinfo2's heap holds the bytes in use");
    ok(after.uordblks < before.uordblks + MIB, "mallinfo2 sees frees");
    ok(mallopt(M_MMAP_THRESHOLD, 65536) == 1 && mallopt(M_TRIM_THRESHOLD, 65536) == 1 && mallopt(M_ARENA_MAX, 1) == 1,
       "mallopt accepts glibc's parameters");
}

int main(void)
{
    every_size();
    reallocation();
    other_names();
    information();
    return done_testing();
}
