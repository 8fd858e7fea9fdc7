#include "preload/leak_sites.h"

#include "core/os/kernel.h"
#include "core/os/memory.h"
#include "preload/leak_unwind.h"

#include <link.h>
#include <pthread.h>
#include <string.h>

#define BUCKET_BITS 16
#define STORE_CAPACITY (2 * GIB)
/* More than this library's own frames come to. */
#define OWN_FRAMES 10

/* The linker's name for the first byte of this library. Its code lies between that and _DYNAMIC. */
INTERNAL const char own_start[] __asm__("__ehdr_start");

static struct {
    _Atomic bool started;
    struct store store;
    struct site *_Atomic *buckets;
    struct module *_Atomic newest_module;
    /* libunwind and the loader have locks, which a child of fork must not find taken. */
    _Alignas(CACHE_LINE) _Atomic size_t walkers, forks;
} sites;

static struct site stackless[FIRST_SITE];
static __thread bool walking;

/* The buckets come first in the store, so no site has a number below FIRST_SITE. */
struct site *site_at(uint32_t number)
{
    return number < FIRST_SITE ? &stackless[number]
                               : (struct site *)(sites.store.region.start + (size_t)number * CACHE_LINE);
}

static uint32_t number_of(const struct site *site)
{
    return (uint32_t)(((uintptr_t)site - sites.store.region.start) / CACHE_LINE);
}

static struct module *intern_module(const struct dl_phdr_info *object)
{
    for (struct module *module = atomic_load(&sites.newest_module); module; module = module->older)
        if (module->base == object->dlpi_addr && strcmp(module->loaded_as, object->dlpi_name) == 0)
            return module;
    const size_t name_bytes = strlen(object->dlpi_name) + 1;
    struct module *module = store_take(&sites.store, sizeof *module + name_bytes);
    if (!module)
        return NULL;
    module->base = object->dlpi_addr;
    memcpy(module->loaded_as, object->dlpi_name, name_bytes);
    module_identify(module);
    module->older = atomic_load(&sites.newest_module);
    while (!atomic_compare_exchange_weak(&sites.newest_module, &module->older, module)) {
    }
    return module;
}

static int place_frames(struct dl_phdr_info *object, size_t size, void *context)
{
    (void)size;
    struct site *site = context;
    struct module *module = NULL;
    for (const Elf64_Phdr *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
            continue;
        const struct range code = range_of(object->dlpi_addr + segment->p_vaddr, segment->p_memsz);
        for (struct frame *frame = site->frames; frame < site->frames + site->depth; frame++)
            if (range_has(code, frame->return_address - 1))
                frame->module = module = module ? module : intern_module(object);
    }
    return 0;
}

static bool has_stack(const struct site *site, const uintptr_t *stack, size_t depth)
{
    for (size_t i = 0; site->depth == depth && i < depth; i++)
        if (site->frames[i].return_address != stack[i])
            return false;
    return site->depth == depth;
}

static uint32_t intern_site(const uintptr_t *stack, size_t depth)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < depth; i++)
        hash = (hash + (hash >> 32) + stack[i]) * 0x9e3779b97f4a7c15U;
    struct site *_Atomic *bucket = &sites.buckets[hash >> (64 - BUCKET_BITS)];
    struct site *first = atomic_load(bucket), *made = NULL;
    do {
        for (const struct site *site = first; site; site = site->next_in_bucket)
            if (has_stack(site, stack, depth))
                return number_of(site);
        if (!made) {
            if (!(made = store_take(&sites.store, sizeof *made + depth * sizeof *made->frames)))
                return SITE_UNKNOWN;
            for (; made->depth < depth; made->depth++)
                made->frames[made->depth].return_address = stack[made->depth];
            dl_iterate_phdr(place_frames, made);
        }
        made->next_in_bucket = first;
    } while (!atomic_compare_exchange_weak(bucket, &first, made));
    return number_of(made);
}

static uint32_t walk(void)
{
    uintptr_t stack[OWN_FRAMES + SITE_FRAMES];
    const size_t found = unwind_stack(stack, COUNT_OF(stack));
    size_t depth = 0;
    for (size_t i = 0; i < found && depth < SITE_FRAMES; i++)
        if (!range_has((struct range){(uintptr_t)own_start, (uintptr_t)_DYNAMIC}, stack[i]))
            stack[depth++] = stack[i];
    return depth ? intern_site(stack, depth) : SITE_UNKNOWN;
}

uint32_t site_of_caller(void)
{
    if (walking)
        return SITE_OURS;
    if (!atomic_load(&sites.started))
        return SITE_UNKNOWN;
    const int saved_errno = errno;
    walking = true;
    /* See hold_walkers: it either sees us, or we see it. */
    atomic_fetch_add(&sites.walkers, 1);
    const uint32_t site = atomic_load(&sites.forks) ? SITE_UNKNOWN : walk();
    atomic_fetch_sub(&sites.walkers, 1);
    walking = false;
    errno = saved_errno;
    return site;
}

static void hold_walkers(void)
{
    atomic_fetch_add(&sites.forks, 1);
    while (atomic_load(&sites.walkers) > (walking ? 1 : 0))
        os_sleep(10 * MICROSECOND);
}

static void release_walkers(void)
{
    atomic_fetch_sub(&sites.forks, 1);
}

static void forget_walkers(void)
{
    atomic_store(&sites.forks, 0);
    atomic_store(&sites.walkers, walking ? 1 : 0);
}

bool sites_start(void)
{
    region_open(&sites.store.region, STORE_CAPACITY);
    sites.buckets = store_take(&sites.store, sizeof *sites.buckets << BUCKET_BITS);
    walking = true;
    const bool loaded = sites.buckets && unwind_load();
    pthread_atfork(hold_walkers, release_walkers, forget_walkers);
    walking = false;
    atomic_store(&sites.started, loaded);
    return loaded;
}
