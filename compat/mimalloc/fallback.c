#include "compat/mimalloc/fallback.h"

#include "core/base/settings.h"
#include "core/elf/sanitizer.h"
#include "core/elf/symbols.h"
#include "core/heap/heap.h"
#include "core/heap/size_class.h"
#include "core/os/message.h"
#include "core/process/namespaces.h"
#include "core/process/process.h"

#include <dlfcn.h>
#include <mimalloc.h>
#include <string.h>

/* glibc's blocks are listed while there are few, so that all the others are known to be mimalloc's. */
#define MOST_EARLY_BLOCKS 256

static struct {
    _Atomic bool loaded;
    __typeof__(mi_malloc_aligned) *malloc_aligned;
    __typeof__(mi_zalloc_aligned) *zalloc_aligned;
    __typeof__(mi_free) *free;
    __typeof__(mi_usable_size) *usable_size;
    __typeof__(mi_collect) *collect;
} mimalloc;

static struct {
    void *(*_Atomic memalign)(size_t, size_t);
    void (*_Atomic free)(void *);
    size_t (*_Atomic usable_size)(void *);
    _Atomic size_t count;
    void *_Atomic early[MOST_EARLY_BLOCKS];
    _Atomic uint64_t early_end;            /* no early block is at or above this... */
    _Atomic uint64_t early_start_inverted; /* ...or below the complement of this */
} glibc;

/* Opened privately, because Debian's build exports malloc and operator new. The loader may be calling malloc at any
 * other time, so this happens only as we load. */
__attribute__((constructor)) static void load_mimalloc(void)
{
    if (process_has_heap())
        return;
    if (sanitizer_owns_addresses()) {
        atomic_store(&stats.backend_reason, "the sanitizer's allocator serves");
        return;
    }
    void *library = dlopen("libmimalloc.so.2", RTLD_NOW | RTLD_LOCAL);
    if (!library)
        library = dlopen("libmimalloc.so.3", RTLD_NOW | RTLD_LOCAL);
    if (library) {
        mimalloc.malloc_aligned = (__typeof__(mi_malloc_aligned) *)dlsym(library, "mi_malloc_aligned");
        mimalloc.zalloc_aligned = (__typeof__(mi_zalloc_aligned) *)dlsym(library, "mi_zalloc_aligned");
        mimalloc.free = (__typeof__(mi_free) *)dlsym(library, "mi_free");
        mimalloc.usable_size = (__typeof__(mi_usable_size) *)dlsym(library, "mi_usable_size");
        mimalloc.collect = (__typeof__(mi_collect) *)dlsym(library, "mi_collect");
    }
    dlerror();
    if (mimalloc.malloc_aligned && mimalloc.zalloc_aligned && mimalloc.free && mimalloc.usable_size &&
        mimalloc.collect && atomic_load(&glibc.count) <= MOST_EARLY_BLOCKS) {
        atomic_store(&mimalloc.loaded, true);
        return;
    }
    atomic_store(&stats.backend_reason, "mimalloc cannot be loaded, so glibc's allocator serves");
    if (settings.log || settings.backend == BACKEND_MIMALLOC)
        say("%s", atomic_load(&stats.backend_reason));
}

bool fallback_is_needed(void)
{
    return !process_has_heap() || heap_is_walled_in();
}

/* All three must be of one allocator. A sanitizer behind us has to see each block come and go, so it stands for glibc.
 */
static void find_glibc(void)
{
    any_function (*const find)(const char *) = sanitizer_owns_addresses() ? symbol_next : symbol_in_libc;
    atomic_store(&glibc.free, (void (*)(void *))find("free"));
    atomic_store(&glibc.usable_size, (size_t(*)(void *))find("malloc_usable_size"));
    atomic_store(&glibc.memalign, (void *(*)(size_t, size_t))find("memalign"));
}

static void *glibc_allocate(size_t bytes, size_t alignment, bool zeroed)
{
    if (!atomic_load(&glibc.memalign))
        find_glibc();
    void *block = atomic_load(&glibc.memalign)(alignment, bytes);
    if (!block)
        return NULL;
    const size_t index = atomic_fetch_add(&glibc.count, 1);
    if (index < MOST_EARLY_BLOCKS) {
        atomic_store(&glibc.early[index], block);
        atomic_raise(&glibc.early_end, (uintptr_t)block + 1);
        atomic_raise(&glibc.early_start_inverted, ~(uintptr_t)block);
    }
    return zeroed ? memset(block, 0, bytes) : block;
}

void *fallback_allocate(size_t bytes, size_t alignment, bool zeroed)
{
    alignment = max_of(alignment, CELL_ALIGNMENT);
    if (bytes > PTRDIFF_MAX)
        return NULL;
    /* Exact with one thread and close with more: an atomic addition would cost more than the allocation. */
    store_relaxed(&stats.fallback_allocations, load_relaxed(&stats.fallback_allocations) + 1);
    if (!atomic_load(&mimalloc.loaded))
        return glibc_allocate(bytes, alignment, zeroed);
    return (zeroed ? mimalloc.zalloc_aligned : mimalloc.malloc_aligned)(bytes, alignment);
}

/* The slot of one of glibc's blocks among the early ones, or NULL. */
static void *_Atomic *find_early(const void *block)
{
    const struct range bounds = {~load_relaxed(&glibc.early_start_inverted), load_relaxed(&glibc.early_end)};
    for (size_t i = 0; range_has(bounds, (uintptr_t)block) && i < min_of(load_relaxed(&glibc.count), MOST_EARLY_BLOCKS);
         i++)
        if (load_relaxed(&glibc.early[i]) == block)
            return &glibc.early[i];
    return NULL;
}

enum owner { OWNER_MIMALLOC, OWNER_GLIBC, OWNER_NAMESPACE };

static enum owner owner_of(const void *block, const char *caller)
{
    const bool loaded = atomic_load(&mimalloc.loaded), in_use = loaded || atomic_load(&glibc.count);
    if ((!in_use && !namespaces_have_blocks()) || (uintptr_t)block % CELL_ALIGNMENT)
        die("%s(0x%lx): invalid pointer: the address is not in the heap", caller, (uintptr_t)block);
    if (!in_use)
        return OWNER_NAMESPACE;
    return loaded && !find_early(block) ? OWNER_MIMALLOC : OWNER_GLIBC;
}

static void glibc_free(void *block)
{
    void *_Atomic *slot = find_early(block);
    if (slot)
        atomic_store(slot, NULL);
    atomic_load (&glibc.free)(block);
}

void fallback_free(void *block, const char *caller)
{
    const enum owner owner = owner_of(block, caller);
    if (owner == OWNER_MIMALLOC)
        mimalloc.free(block);
    else if (owner == OWNER_GLIBC)
        glibc_free(block);
    else
        namespaces_free(block);
}

size_t fallback_usable_size(void *block, const char *caller)
{
    if (owner_of(block, caller) == OWNER_MIMALLOC)
        return mimalloc.usable_size(block);
    /* Any copy of glibc reads the size from the block's header. */
    if (!atomic_load(&glibc.memalign))
        find_glibc();
    return atomic_load(&glibc.usable_size)(block);
}

bool fallback_trim(void)
{
    if (!atomic_load(&mimalloc.loaded))
        return false;
    mimalloc.collect(true);
    return true;
}
