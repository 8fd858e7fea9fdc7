#include "core/process/namespaces.h"

#include "core/elf/symbols.h"
#include "core/heap/heap.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>

/* glibc has sixteen namespaces. The first is the program's. */
#define NAMESPACE_COUNT 16
#define EACH_OTHER_NAMESPACE(X) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15)

enum taker { TAKER_FREE, TAKER_REALLOC, TAKER_USABLE_SIZE, TAKER_COUNT };
static const char *const taker_names[TAKER_COUNT] = {"free", "realloc", "malloc_usable_size"};

/* Written only under the loader's lock on its lists, and before any call can reach the routers. */
struct other_libc {
    any_function takers[TAKER_COUNT];
    int *(*errno_location)(void);
    bool rebound;
};

static struct {
    _Atomic bool expected;
    _Atomic size_t libcs_seen;
    struct other_libc libcs[NAMESPACE_COUNT];
} namespaces;

static void route_free(const struct other_libc *libc, void *block)
{
    (heap_has((uintptr_t)block) ? free : (__typeof__(&free))libc->takers[TAKER_FREE])(block);
}

static void *route_realloc(const struct other_libc *libc, void *old, size_t bytes)
{
    if (!heap_has((uintptr_t)old))
        return ((__typeof__(&realloc))libc->takers[TAKER_REALLOC])(old, bytes);
    void *block = realloc(old, bytes);
    if (!block && bytes)
        *libc->errno_location() = ENOMEM;
    return block;
}

static size_t route_usable_size(const struct other_libc *libc, void *block)
{
    return heap_has((uintptr_t)block) ? malloc_usable_size(block)
                                      : ((__typeof__(&malloc_usable_size))libc->takers[TAKER_USABLE_SIZE])(block);
}

#define DEFINE_ROUTERS(id)                                       \
    static void free_in_##id(void *block)                        \
    {                                                            \
        route_free(&namespaces.libcs[id], block);                \
    }                                                            \
    static void *realloc_in_##id(void *old, size_t bytes)        \
    {                                                            \
        return route_realloc(&namespaces.libcs[id], old, bytes); \
    }                                                            \
    static size_t usable_size_in_##id(void *block)               \
    {                                                            \
        return route_usable_size(&namespaces.libcs[id], block);  \
    }
EACH_OTHER_NAMESPACE(DEFINE_ROUTERS)

#define LIST_ROUTERS(id) \
    [id] = {(any_function)free_in_##id, (any_function)realloc_in_##id, (any_function)usable_size_in_##id},
static const any_function routers[NAMESPACE_COUNT][TAKER_COUNT] = {EACH_OTHER_NAMESPACE(LIST_ROUTERS)};

static const struct link_map *first_beside(const struct link_map *map)
{
    while (map->l_prev)
        map = map->l_prev;
    return map;
}

static any_function function_in(const struct dynamic *object, const char *name)
{
    const Elf64_Sym *symbol = dynamic_find(object, name);
    return symbol ? (any_function)(object->base + symbol->st_value) : NULL;
}

/* Empty if the namespace has none. */
static struct dynamic libc_from(const struct link_map *map)
{
    while (map && !dynamic_is_libc(map))
        map = map->l_next;
    return map ? dynamic_of(map) : (struct dynamic){0};
}

/* The steps below are callbacks of dl_iterate_phdr, under which no object leaves the loader's lists. */
struct preparation {
    const struct link_map *member;
    Lmid_t id;
    bool unfinished;
};

/* A number is reused once its namespace is closed, so only the symbols tell whether this libc has been seen. */
static int redefine_takers(struct dl_phdr_info *unused, size_t size, void *argument)
{
    (void)unused, (void)size;
    struct preparation *work = argument;
    struct other_libc *other = &namespaces.libcs[work->id];
    const struct dynamic libc = libc_from(first_beside(work->member));
    const any_function current = function_in(&libc, taker_names[TAKER_FREE]);
    if (current && current != routers[work->id][TAKER_FREE]) {
        atomic_fetch_add(&namespaces.libcs_seen, 1);
        other->rebound = false;
        other->errno_location = (int *(*)(void))function_in(&libc, "__errno_location");
        for (enum taker taker = 0; taker < TAKER_COUNT; taker++) {
            other->takers[taker] = function_in(&libc, taker_names[taker]);
            dynamic_redefine(&libc, dynamic_find(&libc, taker_names[taker]), routers[work->id][taker]);
        }
    }
    work->unfinished = current && !other->rebound;
    return 1;
}

static int rebind_takers(struct dl_phdr_info *unused, size_t size, void *argument)
{
    (void)unused, (void)size;
    const struct preparation *work = argument;
    struct other_libc *other = &namespaces.libcs[work->id];
    for (const struct link_map *map = first_beside(work->member); map && !other->rebound; map = map->l_next)
        for (enum taker taker = 0; taker < TAKER_COUNT; taker++)
            dynamic_rebind(map, other->takers[taker], routers[work->id][taker]);
    other->rebound = true;
    return 1;
}

void namespaces_expect(void)
{
    atomic_store(&namespaces.expected, true);
}

void namespaces_prepare(void *handle)
{
    struct preparation work = {.member = handle};
    if (!atomic_load(&namespaces.expected) || handle == RTLD_DEFAULT || handle == RTLD_NEXT ||
        dlinfo(handle, RTLD_DI_LMID, &work.id) != 0 || work.id <= LM_ID_BASE || work.id >= NAMESPACE_COUNT)
        return;
    dl_iterate_phdr(redefine_takers, &work);
    if (!work.unfinished)
        return;
    /* This waits for any object that is being relocated, whose pages must not change protection under the loader. One
     * that is loaded later gets the routers, and has nothing to rebind. */
    dladdr(&namespaces, &(Dl_info){0});
    dl_iterate_phdr(rebind_takers, &work);
}

bool namespaces_have_blocks(void)
{
    return atomic_load(&namespaces.libcs_seen) != 0;
}

static int free_if_sole_owner(struct dl_phdr_info *unused, size_t size, void *block)
{
    (void)unused, (void)size;
    size_t id = 1;
    for (const struct namespace_record *record = dynamic_first_namespace();
         (record = dynamic_next_namespace(record)) && id < NAMESPACE_COUNT; id++) {
        const struct dynamic libc = libc_from(record->base.r_map);
        if (function_in(&libc, taker_names[TAKER_FREE]) == routers[id][TAKER_FREE]) {
            route_free(&namespaces.libcs[id], block);
            break;
        }
    }
    return 1;
}

void namespaces_free(void *block)
{
    if (atomic_load(&namespaces.libcs_seen) == 1)
        dl_iterate_phdr(free_if_sole_owner, block);
}
