/* Start-up, collections, roots and the heap's size. */
#include "compat/libgc/frontend/libgc.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#define LIBGC_VERSION (8 << 16 | 2 << 8 | 2)
/* Dead frames are roots. libgc clears about as much, so its programs have the room. */
#define SCRUBBED_BYTES (16 * KIB)

typedef void *(*oom_function)(size_t bytes);
typedef int (*stop_function)(void);

struct gc_bridge bridge;

static void *give_null(size_t bytes)
{
    (void)bytes;
    return NULL;
}

EXPORT gc_word GC_gc_no;
EXPORT int GC_dont_gc;
EXPORT oom_function GC_oom_fn = give_null;

ACCESSORS(oom_function, oom_fn, GC_oom_fn)

static bool initialised;

static void attend(void)
{
    static _Atomic bool warned;
    const char *reason = bridge.stopped_reason();
    if (reason && !load_relaxed(&warned) && !atomic_exchange(&warned, true))
        libgc_warn("GC Warning: rtgc has stopped collecting: %s\n", (gc_word)reason);
    libgc_attend_finalizers();
}

static void *out_of_memory(size_t bytes)
{
    libgc_warn("GC Warning: out of memory for an object of %lu bytes\n", bytes);
    return GC_oom_fn(bytes);
}

API(void, GC_set_max_heap_size, (gc_word bytes))
{
    bridge.set_limit(bytes);
}

API(int, GC_expand_hp, (size_t bytes))
{
    return bridge.expand(bytes);
}

static size_t size_from_environment(const char *name)
{
    const char *text = secure_getenv(name);
    size_t bytes = 0;
    if (text && *text && !bridge.parse_size(text, &bytes))
        libgc_warn("GC Warning: %s is not a size such as 512M, and is ignored\n", (gc_word)name);
    return bytes;
}

__attribute__((constructor)) static void attach(void)
{
    if (bridge.allocate)
        return;
    bridge = *rtgc_private_attach_libgc(
        &(const struct gc_frontend){GC_BRIDGE_VERSION, &GC_gc_no, &GC_dont_gc, attend, out_of_memory});
    libgc_register_first_thread();
    if (secure_getenv("GC_FIND_LEAK"))
        libgc_refuse("GC_FIND_LEAK");
    GC_dont_gc += secure_getenv("GC_DONT_GC") != NULL;
    bridge.set_limit(size_from_environment("GC_MAXIMUM_HEAP_SIZE"));
    const size_t initial = size_from_environment("GC_INITIAL_HEAP_SIZE");
    if (initial)
        bridge.expand(initial);
}

API(void, GC_init, (void))
{
    attach();
    libgc_check_variables();
    initialised = true;
}

API(int, GC_is_init_called, (void))
{
    return initialised || bridge.usage().allocated;
}

API(unsigned, GC_get_version, (void))
{
    return LIBGC_VERSION;
}

API(void, GC_disable, (void))
{
    bridge.lock();
    GC_dont_gc++;
    bridge.unlock();
}

API(void, GC_enable, (void))
{
    bridge.lock();
    GC_dont_gc--;
    bridge.unlock();
}

API(int, GC_is_disabled, (void))
{
    return GC_dont_gc != 0;
}

static NO_INLINE void scrub_stack(void)
{
    char dead[SCRUBBED_BYTES];
    explicit_bzero(dead, sizeof dead);
}

API(void *, GC_clear_stack, (void *result))
{
    scrub_stack();
    return result;
}

/* The program cannot call a cycle off once it has begun, so `stop` is asked only before. */
API(int, GC_try_to_collect, (stop_function stop))
{
    libgc_check_variables();
    if (stop && stop())
        return false;
    scrub_stack();
    const bool done = bridge.collect();
    attend();
    return done;
}

API(void, GC_gcollect, (void))
{
    GC_try_to_collect(NULL);
}

API(void, GC_gcollect_and_unmap, (void))
{
    GC_try_to_collect(NULL);
    bridge.trim();
}

API(void, GC_start_incremental_collection, (void))
{
    bridge.start_cycle();
}

/* The collector's own thread does the work, so none is ever left for the caller. */
API(int, GC_collect_a_little, (void))
{
    bridge.collect_a_little();
    attend();
    return false;
}

API(void, GC_alloc_lock, (void))
{
    bridge.lock();
}

API(void, GC_alloc_unlock, (void))
{
    bridge.unlock();
}

API(void *, GC_call_with_alloc_lock, (void *(*function)(void *), void *data))
{
    bridge.lock();
    void *result = function(data);
    bridge.unlock();
    return result;
}

/* A module's data stays a root for libgc too. Other memory is safe to leave out only if we hear of its unmapping. */
static bool stays_root(uintptr_t address)
{
    Dl_info module, unmapper, ours;
    return dladdr((void *)address, &module) || !dladdr(dlsym(RTLD_DEFAULT, "munmap"), &unmapper) ||
           !dladdr((void *)bridge.allocate, &ours) || unmapper.dli_fbase != ours.dli_fbase;
}

API(void, GC_add_roots, (void *start, void *end))
{
    bridge.add_roots((struct range){(uintptr_t)start, (uintptr_t)end});
}

API(void, GC_remove_roots, (void *start, void *end))
{
    bridge.remove_roots((struct range){(uintptr_t)start, (uintptr_t)end}, stays_root);
}

API(void, GC_clear_roots, (void))
{
    bridge.remove_roots((struct range){0, UINTPTR_MAX}, stays_root);
}

API(void, GC_exclude_static_roots, (void *start, void *end))
{
    bridge.exclude_roots((struct range){(uintptr_t)start, (uintptr_t)end});
}

API(void, GC_clear_exclusion_table, (void))
{
    bridge.clear_exclusions();
}
