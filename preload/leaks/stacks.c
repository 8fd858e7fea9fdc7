#include "preload/leaks/stacks.h"

#include "core/os/kernel.h"
#include "core/os/memory.h"
#include "core/sites/stack_walk.h"
#include "preload/leaks/room.h"
#include "preload/leaks/unwind.h"

#include <link.h>
#include <pthread.h>
#include <string.h>

#define BUCKET_BITS 16
#define STORE_CAPACITY (2 * GIB)
/* More than this library's own frames come to. */
#define OWN_FRAMES 14

static struct {
    _Atomic bool started;
    struct store store;
    struct call_stack *_Atomic *buckets;
    struct module *_Atomic newest_module;
    /* libunwind and the loader have locks, which a child of fork must not find taken. */
    _Alignas(CACHE_LINE) _Atomic size_t walkers, forks;
} stacks;

/* The calling thread's stack. */
struct trace {
    uint64_t unloads;
    size_t depth;
    struct call_frame frames[STACK_FRAMES];
};

static struct call_stack stackless[FIRST_STACK];
static __thread bool walking;

/* The buckets come first in the store, so no stack has a number below FIRST_STACK. */
struct call_stack *call_stack_at(uint32_t number)
{
    return number < FIRST_STACK ? &stackless[number]
                                : (struct call_stack *)(stacks.store.region.start + (size_t)number * CACHE_LINE);
}

static uint32_t number_of(const struct call_stack *stack)
{
    return (uint32_t)(((uintptr_t)stack - stacks.store.region.start) / CACHE_LINE);
}

static bool is_loaded(const struct dl_phdr_info *object, const Elf64_Phdr *part)
{
    for (const Elf64_Phdr *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++)
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_R && part->p_vaddr >= segment->p_vaddr &&
            part->p_vaddr + part->p_filesz <= segment->p_vaddr + segment->p_filesz)
            return true;
    return false;
}

/* Of its layout and its notes, among which is the build ID. */
static uint64_t digest_of(const struct dl_phdr_info *object)
{
    uint64_t digest = 0;
    for (const Elf64_Phdr *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
        digest = hash_mix(hash_mix(digest, segment->p_vaddr), segment->p_memsz);
        if (segment->p_type != PT_NOTE || !is_loaded(object, segment))
            continue;
        const Elf64_Word *words = (const Elf64_Word *)(object->dlpi_addr + segment->p_vaddr);
        for (size_t i = 0; i < segment->p_filesz / sizeof *words; i++)
            digest = hash_mix(digest, words[i]);
    }
    return digest;
}

static struct module *intern_module(const struct dl_phdr_info *object)
{
    const uint64_t digest = digest_of(object);
    for (struct module *module = atomic_load(&stacks.newest_module); module; module = module->older)
        if (module->base == object->dlpi_addr && module->digest == digest &&
            strcmp(module->loaded_as, object->dlpi_name) == 0)
            return module;
    const size_t name_bytes = strlen(object->dlpi_name) + 1;
    struct module *module = store_take(&stacks.store, sizeof *module + name_bytes);
    if (!module)
        return NULL;
    module->base = object->dlpi_addr;
    module->digest = digest;
    memcpy(module->loaded_as, object->dlpi_name, name_bytes);
    module_identify(module);
    module->older = atomic_load(&stacks.newest_module);
    while (!atomic_compare_exchange_weak(&stacks.newest_module, &module->older, module)) {
    }
    return module;
}

static int place_frames(struct dl_phdr_info *object, size_t size, void *context)
{
    (void)size;
    struct trace *trace = context;
    struct module *module = NULL;
    for (const Elf64_Phdr *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
            continue;
        const struct range code = range_of(object->dlpi_addr + segment->p_vaddr, segment->p_memsz);
        for (struct call_frame *frame = trace->frames; frame < trace->frames + trace->depth; frame++)
            if (range_has(code, frame->return_address - 1))
                frame->module = module = module ? module : intern_module(object);
    }
    return 0;
}

static bool has_addresses(const struct call_stack *stack, const struct trace *trace)
{
    for (size_t i = 0; stack->depth == trace->depth && i < trace->depth; i++)
        if (stack->frames[i].return_address != trace->frames[i].return_address)
            return false;
    return stack->depth == trace->depth;
}

static struct call_stack *_Atomic *bucket_of(const struct trace *trace)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < trace->depth; i++)
        hash = hash_mix(hash, trace->frames[i].return_address);
    return &stacks.buckets[hash >> (64 - BUCKET_BITS)];
}

/* For a trace whose frames have their modules. */
static uint32_t intern_stack(struct call_stack *_Atomic *bucket, const struct trace *trace)
{
    const size_t frame_bytes = trace->depth * sizeof *trace->frames;
    struct call_stack *first = atomic_load(bucket), *made = NULL;
    do {
        for (struct call_stack *stack = first; stack; stack = stack->next_in_bucket)
            if (stack->depth == trace->depth && memcmp(stack->frames, trace->frames, frame_bytes) == 0) {
                store_relaxed(&stack->unloads, trace->unloads);
                return number_of(stack);
            }
        if (!made) {
            if (!(made = store_take(&stacks.store, sizeof *made + frame_bytes)))
                return STACK_UNKNOWN;
            store_relaxed(&made->unloads, trace->unloads);
            made->depth = trace->depth;
            memcpy(made->frames, trace->frames, frame_bytes);
        }
        made->next_in_bucket = first;
    } while (!atomic_compare_exchange_weak(bucket, &first, made));
    return number_of(made);
}

/* Addresses are enough to tell a stack for as long as nothing is unloaded. */
static uint32_t call_stack_of(struct trace *trace)
{
    struct call_stack *_Atomic *bucket = bucket_of(trace);
    for (const struct call_stack *stack = atomic_load(bucket); stack; stack = stack->next_in_bucket)
        if (load_relaxed(&stack->unloads) == trace->unloads && has_addresses(stack, trace))
            return number_of(stack);
    dl_iterate_phdr(place_frames, trace);
    return intern_stack(bucket, trace);
}

static int count_unloads(struct dl_phdr_info *object, size_t size, void *unloads)
{
    (void)size;
    *(uint64_t *)unloads = object->dlpi_subs;
    return 1;
}

/* Apart, so that its frame is not under libunwind's. */
static NO_INLINE uint32_t call_stack_of_addresses(const uintptr_t *stack, size_t found, uint64_t unloads)
{
    struct trace trace = {.unloads = unloads};
    for (size_t i = 0; i < found && trace.depth < STACK_FRAMES; i++)
        if (!code_is_ours(stack[i]))
            trace.frames[trace.depth++].return_address = stack[i];
    return trace.depth ? call_stack_of(&trace) : STACK_UNKNOWN;
}

static void walk(void *number)
{
    /* The count may rise meanwhile, but not for any code that this thread is in. */
    uint64_t unloads = 0;
    dl_iterate_phdr(count_unloads, &unloads);
    uintptr_t stack[OWN_FRAMES + STACK_FRAMES];
    const size_t found = unwind_stack(stack, COUNT_OF(stack), unloads);
    *(uint32_t *)number = call_stack_of_addresses(stack, found, unloads);
}

uint32_t call_stack_of_caller(void)
{
    if (walking)
        return STACK_OURS;
    if (!atomic_load(&stacks.started))
        return STACK_UNKNOWN;
    const int saved_errno = errno;
    walking = true;
    /* See hold_walkers: it either sees us, or we see it. */
    atomic_fetch_add(&stacks.walkers, 1);
    uint32_t stack = STACK_UNKNOWN;
    if (!atomic_load(&stacks.forks))
        call_with_room(walk, &stack);
    atomic_fetch_sub(&stacks.walkers, 1);
    walking = false;
    errno = saved_errno;
    return stack;
}

static void hold_walkers(void)
{
    atomic_fetch_add(&stacks.forks, 1);
    while (atomic_load(&stacks.walkers) > (walking ? 1 : 0))
        os_sleep(10 * MICROSECOND);
}

static void release_walkers(void)
{
    atomic_fetch_sub(&stacks.forks, 1);
}

static void forget_walkers(void)
{
    atomic_store(&stacks.forks, 0);
    atomic_store(&stacks.walkers, walking ? 1 : 0);
}

bool call_stacks_start(void)
{
    region_open(&stacks.store.region, STORE_CAPACITY);
    stacks.buckets = store_take(&stacks.store, sizeof *stacks.buckets << BUCKET_BITS);
    walking = true;
    const bool loaded = stacks.buckets && unwind_load();
    pthread_atfork(hold_walkers, release_walkers, forget_walkers);
    walking = false;
    atomic_store(&stacks.started, loaded);
    return loaded;
}
