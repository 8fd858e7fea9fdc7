/* Start-up, collections, roots and the heap's size. */
#include "compat/libgc/frontend/libgc.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#define LIBGC_VERSION (8 << 16 | 2 << 8 | 2)
/* Dead frames are roots. libgc clears about as much, so its programs have the room. */
#define SCRUBBED_BYTES (16 * KIB)

typedef void *(*oom_function)(size_t bytes);

struct gc_bridge bridge;

static void *give_null(size_t bytes)
{
    (void)bytes;
    return NULL;
}

EXPORT gc_word GC_gc_no;
EXPORT void *GC_least_plausible_heap_addr, *GC_greatest_plausible_heap_addr;
EXPORT int GC_dont_gc;
EXPORT oom_function GC_oom_fn = give_null;

EXPORT int GC_all_interior_pointers = 1;
EXPORT int GC_dont_expand;
EXPORT gc_word GC_free_space_divisor = 3;
static size_t min_bytes_allocd = 1;
static gc_word allocd_bytes_per_finalizer = 10000;
static int disable_automatic_collection, force_unmap_on_gcollect;
static bool has_pause_budget;

/* For a variable that the collector must hear of at once. */
#define STEERING(type, name, variable)     \
    API(void, GC_set_##name, (type value)) \
    {                                      \
        (variable) = value;                \
        apply_variables();                 \
    }                                      \
    API(type, GC_get_##name, (void))       \
    {                                      \
        return variable;                   \
    }

static void attach(void);

static void apply_variables(void)
{
    attach();
    bridge.set_spare_byte(GC_all_interior_pointers);
    bridge.replan();
}

ACCESSORS(oom_function, oom_fn, GC_oom_fn)
ACCESSORS(int, force_unmap_on_gcollect, force_unmap_on_gcollect)
ACCESSORS(gc_word, allocd_bytes_per_finalizer, allocd_bytes_per_finalizer)
STEERING(int, all_interior_pointers, GC_all_interior_pointers)
STEERING(int, dont_expand, GC_dont_expand)
STEERING(gc_word, free_space_divisor, GC_free_space_divisor)
STEERING(size_t, min_bytes_allocd, min_bytes_allocd)
STEERING(int, disable_automatic_collection, disable_automatic_collection)

static struct gc_wishes wishes(void)
{
    struct gc_wishes all = {
        .only_on_request = disable_automatic_collection,
        .finds_leaks = GC_find_leak,
        .avoids_growth = GC_dont_expand,
        .wants_short_pauses = GC_is_incremental_mode() || has_pause_budget,
        .divisor = GC_free_space_divisor,
        .least_step = min_bytes_allocd,
        .bytes_per_finalizer = allocd_bytes_per_finalizer,
    };
    libgc_wish_for_events(&all);
    return all;
}

static bool release(struct gc_object object)
{
    if (!GC_find_leak)
        return libgc_disclaim(object);
    libgc_report_leak(object);
    return true;
}

static bool initialised;
static _Atomic unsigned requests;

bool libgc_is_collecting_on_request(void)
{
    return atomic_load(&requests);
}

static void attend(void)
{
    static _Atomic bool warned;
    const char *reason = bridge.stopped_reason();
    if (reason && !load_relaxed(&warned) && !atomic_exchange(&warned, true))
        libgc_warn("GC Warning: rtgc has stopped collecting: %s\n", (gc_word)reason);
    bridge.deliver();
    libgc_conclude_leaks();
    libgc_attend_events();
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
    const bool expanded = bridge.expand(bytes);
    libgc_attend_events();
    return expanded;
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
    bridge = *rtgc_private_attach_libgc(&(const struct gc_frontend){
        .version = GC_BRIDGE_VERSION,
        .collections = &GC_gc_no,
        .disabled = &GC_dont_gc,
        .wishes = wishes,
        .attend = attend,
        .out_of_memory = out_of_memory,
        .announce = libgc_announce,
        .before_stop = libgc_before_stop,
        .while_stopped = libgc_while_stopped,
        .after_stop = libgc_after_stop,
        .call_procedure = libgc_call_procedure,
        .await_finalizer = libgc_await_finalizer,
        .release = release,
    });
    GC_least_plausible_heap_addr = (void *)bridge.addresses.start;
    GC_greatest_plausible_heap_addr = (void *)bridge.addresses.end;
    libgc_register_first_thread();
    has_pause_budget = secure_getenv("RTGC_PAUSE") != NULL;
    GC_find_leak |= secure_getenv("GC_FIND_LEAK") != NULL;
    libgc_prepare_leak_check();
    GC_dont_gc += secure_getenv("GC_DONT_GC") != NULL;
    bridge.set_limit(size_from_environment("GC_MAXIMUM_HEAP_SIZE"));
    const size_t initial = size_from_environment("GC_INITIAL_HEAP_SIZE");
    if (initial)
        bridge.expand(initial);
}

/* These override what the program has set before it calls GC_init. */
static void read_tuning(void)
{
    const size_t divisor = size_from_environment("GC_FREE_SPACE_DIVISOR");
    if (divisor)
        GC_free_space_divisor = divisor;
    if (secure_getenv("GC_ALL_INTERIOR_POINTERS"))
        GC_all_interior_pointers = true;
}

API(void, GC_init, (void))
{
    if (!initialised)
        read_tuning();
    apply_variables();
    libgc_prepare_leak_check();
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
    if (stop && stop())
        return false;
    scrub_stack();
    atomic_fetch_add(&requests, 1);
    const bool done = bridge.collect();
    atomic_fetch_sub(&requests, 1);
    attend();
    if (force_unmap_on_gcollect)
        bridge.trim();
    return done;
}

API(void, GC_gcollect, (void))
{
    GC_try_to_collect(libgc_default_stop());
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

/* The collector's own thread does the work, but a cycle ends only while some thread is in a call such as this. */
API(int, GC_collect_a_little, (void))
{
    const bool more = bridge.collect_a_little();
    attend();
    return more;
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

API(void, GC_stop_world_external, (void))
{
    if (!bridge.stop_world())
        libgc_stop(__func__, "could not stop all threads");
}

API(void, GC_start_world_external, (void))
{
    bridge.start_world();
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
