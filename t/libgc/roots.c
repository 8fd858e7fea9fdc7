/* What keeps an object alive, and what does not. */
#include "boehm.h"

#include <sys/mman.h>

enum { IN_GLOBAL, IN_NORMAL, IN_ATOMIC, IN_UNCOLLECTABLE, IN_MALLOC, IN_MAPPING, IN_EXCLUDED, PLACES };

static int deaths[PLACES];
static void *volatile global, *excluded[4];
static void **volatile normal, **volatile atomic, **mapping;
static GC_hidden_pointer uncollectable, block, plain_block;

static void fill(void)
{
    global = (char *)counted(100, &deaths[IN_GLOBAL]) + 50;
    *(normal = GC_malloc(8)) = counted(100, &deaths[IN_NORMAL]);
    *(atomic = GC_malloc_atomic(8)) = counted(100, &deaths[IN_ATOMIC]);
    void **holder = GC_malloc_uncollectable(8);
    *holder = counted(100, &deaths[IN_UNCOLLECTABLE]);
    uncollectable = GC_HIDE_POINTER(holder);
    holder = calloc(1, 64);
    GC_add_roots(holder, holder + 8);
    holder[7] = counted(100, &deaths[IN_MALLOC]);
    block = GC_HIDE_POINTER(holder);
    mapping = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    GC_add_roots(mapping, mapping + 512);
    *mapping = counted(100, &deaths[IN_MAPPING]);
    GC_exclude_static_roots(excluded, excluded + 4);
    excluded[0] = excluded[3] = counted(100, &deaths[IN_EXCLUDED]);
    plain_block = GC_HIDE_POINTER(memset(malloc(56), 9, 56));
}

static void let_go(void)
{
    global = *normal = NULL;
    GC_free(GC_REVEAL_POINTER(uncollectable));
    GC_remove_roots(GC_REVEAL_POINTER(block), (char *)GC_REVEAL_POINTER(block) + 64);
    GC_remove_roots(mapping, mapping + 512);
}

static void add_again(void)
{
    GC_add_roots(mapping, mapping + 512);
    *mapping = counted(100, &deaths[IN_MAPPING]);
}

static void collect(void)
{
    for (int i = 0; i < 3; i++)
        GC_gcollect();
}

int main(void)
{
    GC_INIT();
    apart(fill);
    collect();
    is(deaths[IN_GLOBAL], 0, "an interior pointer in a global keeps an object");
    is(deaths[IN_NORMAL], 0, "so does another object");
    is(deaths[IN_UNCOLLECTABLE], 0, "and an uncollectable one that nothing points to");
    is(deaths[IN_MALLOC] + deaths[IN_MAPPING], 0, "and added roots");
    is(deaths[IN_ATOMIC], 1, "an atomic object does not");
    is(deaths[IN_EXCLUDED], 1, "nor does excluded data");
    for (int i = 0; i < 10000; i++)
        memset(malloc(56), 1, 56);
    ok(all_bytes(GC_REVEAL_POINTER(plain_block), 9, 56), "a malloc block that seems unreachable is left alone");
    free(GC_REVEAL_POINTER(plain_block));
    apart(let_go);
    collect();
    is(deaths[IN_GLOBAL] + deaths[IN_NORMAL], 2, "objects die when their pointers are cleared");
    is(deaths[IN_UNCOLLECTABLE], 1, "or their uncollectable holder is freed");
    is(deaths[IN_MALLOC], 1, "or roots in a malloc block are removed");
    is(deaths[IN_MAPPING], 1, "or roots in a mapping");
    apart(add_again);
    collect();
    is(deaths[IN_MAPPING], 1, "roots that are added again count again");
    return done_testing();
}
