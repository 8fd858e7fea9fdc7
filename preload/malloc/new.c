/* C++'s operator new and delete, under their mangled names.
 *
 * The standard defines most forms in terms of four, which a program may replace. So the others call those four through
 * the dynamic linker, as libstdc++'s do. When memory runs out the C++ library's own operator takes over: it tries
 * malloc again, runs the new-handler and throws, and we need not link to it.
 *
 * libgccpp replaces the plain operators with ones that use libgc's objects. When we are preloaded in front of it, ours
 * pass its work on. In a program that brings its own malloc, they use that, as libstdc++'s do. */
#include "core/elf/symbols.h"
#include "core/os/message.h"
#include "preload/malloc/malloc.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

/* std::nothrow_t, which is passed by reference. */
struct nothrow;

/* Weak, so that the compiler assumes nothing about which definition a call will reach. */
#define OPERATOR(result, name, symbol, parameters)                       \
    EXPORT __attribute__((weak)) result name parameters __asm__(symbol); \
    result name parameters

/* The C++ library may have come with a plug-in and go with it, so this is not remembered. */
static any_function library_operator(const char *symbol, size_t bytes)
{
    const any_function function = symbol_next(symbol);
    if (!function)
        die("operator new cannot get %zu bytes, and there is no C++ library to throw std::bad_alloc", bytes);
    return function;
}

static struct {
    /* LARGEST_CELL once plain new and malloc are known to be ours, and zero otherwise, so that the fast path needs no
     * other test. */
    _Atomic size_t quick_below;
    _Atomic bool chosen;
    _Atomic any_function libgccpp_new, libgccpp_delete;
} plain;

static any_function in_libgccpp(const char *symbol)
{
    const any_function function = symbol_next("GC_malloc_uncollectable") ? symbol_next(symbol) : NULL;
    Dl_info module;
    return function && dladdr((void *)function, &module) && strstr(module.dli_fname, "libgccpp") ? function : NULL;
}

/* Other libraries' constructors may run first, and use new. */
__attribute__((constructor)) static void choose_plain_operators(void)
{
    if (atomic_load(&plain.chosen))
        return;
    const any_function theirs = in_libgccpp("_Znwm");
    atomic_store(&plain.libgccpp_delete, in_libgccpp("_ZdlPv"));
    atomic_store(&plain.libgccpp_new, theirs);
    const bool ours = !theirs && !symbol_in_front("malloc") && !symbol_in_front("free");
    atomic_store(&plain.quick_below, ours ? LARGEST_SNUG + 1 : 0);
    atomic_store(&plain.chosen, true);
}

static any_function libgccpp_new(void)
{
    choose_plain_operators();
    return atomic_load(&plain.libgccpp_new);
}

/* An `alignment` of zero stands for the plain forms. Another's malloc may give NULL for no bytes, and its aligned_alloc
 * may want a multiple of the alignment. */
static void *allocate(size_t bytes, size_t alignment)
{
    if (likely(load_relaxed(&plain.quick_below)))
        return malloc_aligned(bytes, alignment);
    bytes = max_of(bytes, 1);
    if (!alignment)
        return PROGRAMS(malloc)(bytes);
    return bytes > SIZE_MAX - alignment ? NULL : PROGRAMS(aligned_alloc)(alignment, align_up(bytes, alignment));
}

static NO_INLINE void *new_slowly(size_t bytes)
{
    const any_function theirs = libgccpp_new();
    void *block = theirs ? NULL : allocate(bytes, 0);
    return block ? block : ((void *(*)(size_t))(theirs ? theirs : library_operator("_Znwm", bytes)))(bytes);
}

OPERATOR(void *, new_object, "_Znwm", (size_t bytes))
{
    void *block;
    if (unlikely(bytes >= load_relaxed(&plain.quick_below)))
        return new_slowly(bytes);
    if (bytes > LARGEST_SNUG)
        __builtin_unreachable();
    return likely(malloc_quickly(bytes, &block)) ? block : new_slowly(bytes);
}

OPERATOR(void *, new_aligned, "_ZnwmSt11align_val_t", (size_t bytes, size_t alignment))
{
    void *block = allocate(bytes, alignment);
    return block ? block
                 : ((void *(*)(size_t, size_t))library_operator("_ZnwmSt11align_val_t", bytes))(bytes, alignment);
}

static NO_INLINE void delete_slowly(uintptr_t address)
{
    const struct span *span = span_at(address);
    any_function theirs = NULL;
    /* If libgccpp has come with a plug-in, new stays ours, but `new (GC)` still makes objects of libgc's. */
    if (unlikely(!span || !space_is_malloc(span->space)) && !(theirs = atomic_load(&plain.libgccpp_delete)) && span)
        theirs = in_libgccpp("_ZdlPv");
    if (unlikely(theirs))
        ((void (*)(void *))theirs)((void *)address);
    else if (unlikely(!load_relaxed(&plain.quick_below)))
        PROGRAMS(free)((void *)address);
    else if (heap_has(address))
        free_slowly(address);
    else
        free_outside_heap((void *)address);
}

OPERATOR(void, delete_object, "_ZdlPv", (void *block))
{
    if (likely(heap_has((uintptr_t)block) && load_relaxed(&plain.quick_below)))
        free_in_heap_or((uintptr_t)block, delete_slowly);
    else if (block)
        delete_slowly((uintptr_t)block);
}

OPERATOR(void, delete_aligned, "_ZdlPvSt11align_val_t", (void *block, size_t alignment))
{
    (void)alignment;
    PROGRAMS(free)(block);
}

OPERATOR(void *, new_array, "_Znam", (size_t bytes))
{
    return new_object(bytes);
}

OPERATOR(void *, new_array_aligned, "_ZnamSt11align_val_t", (size_t bytes, size_t alignment))
{
    return new_aligned(bytes, alignment);
}

/* Our own definitions, to compare with those that the dynamic linker has chosen. */
static __typeof__(new_object) own_new_object __attribute__((alias("_Znwm")));
static __typeof__(new_array) own_new_array __attribute__((alias("_Znam")));
static __typeof__(new_aligned) own_new_aligned __attribute__((alias("_ZnwmSt11align_val_t")));
static __typeof__(new_array_aligned) own_new_array_aligned __attribute__((alias("_ZnamSt11align_val_t")));

static NO_INLINE bool differ(any_function chosen, any_function own)
{
    /* The compiler takes two names for one symbol to be equal. */
    __asm__("" : "+r"(chosen));
    return chosen != own;
}
#define IS_REPLACED(name) differ((any_function)(name), (any_function)own_##name)

/* Only C++ can catch what a replacement or a new-handler throws, so with either the C++ library does the work. */
static void *new_without_throwing(const char *symbol, bool replaced, size_t bytes, size_t alignment,
                                  const struct nothrow *tag)
{
    void *block = replaced ? NULL : allocate(bytes, alignment);
    const any_function catcher = block ? NULL : symbol_next(symbol);
    if (!catcher)
        return block;
    return alignment ? ((void *(*)(size_t, size_t, const struct nothrow *))catcher)(bytes, alignment, tag)
                     : ((void *(*)(size_t, const struct nothrow *))catcher)(bytes, tag);
}

#define NOTHROW_NEW(name, symbol, throwing)                                                       \
    OPERATOR(void *, name, symbol, (size_t bytes, const struct nothrow *tag))                     \
    {                                                                                             \
        const bool replaced = IS_REPLACED(new_object) || IS_REPLACED(throwing) || libgccpp_new(); \
        return new_without_throwing(symbol, replaced, bytes, 0, tag);                             \
    }
NOTHROW_NEW(new_object_nothrow, "_ZnwmRKSt9nothrow_t", new_object)
NOTHROW_NEW(new_array_nothrow, "_ZnamRKSt9nothrow_t", new_array)

#define NOTHROW_ALIGNED_NEW(name, symbol, throwing)                                             \
    OPERATOR(void *, name, symbol, (size_t bytes, size_t alignment, const struct nothrow *tag)) \
    {                                                                                           \
        const bool replaced = IS_REPLACED(new_aligned) || IS_REPLACED(throwing);                \
        return new_without_throwing(symbol, replaced, bytes, alignment, tag);                   \
    }
NOTHROW_ALIGNED_NEW(new_aligned_nothrow, "_ZnwmSt11align_val_tRKSt9nothrow_t", new_aligned)
NOTHROW_ALIGNED_NEW(new_array_aligned_nothrow, "_ZnamSt11align_val_tRKSt9nothrow_t", new_array_aligned)

/* A form of delete that only drops arguments on its way to another. */
#define UNUSED __attribute__((unused))
#define DELETE_AS(name, symbol, parameters, call) \
    OPERATOR(void, name, symbol, parameters)      \
    {                                             \
        call;                                     \
    }
DELETE_AS(delete_array, "_ZdaPv", (void *block), delete_object(block))
DELETE_AS(delete_sized, "_ZdlPvm", (void *block, UNUSED size_t bytes), delete_object(block))
DELETE_AS(delete_array_sized, "_ZdaPvm", (void *block, UNUSED size_t bytes), delete_array(block))
DELETE_AS(delete_nothrow, "_ZdlPvRKSt9nothrow_t", (void *block, UNUSED const struct nothrow *tag), delete_object(block))
DELETE_AS(delete_array_nothrow, "_ZdaPvRKSt9nothrow_t", (void *block, UNUSED const struct nothrow *tag),
          delete_array(block))
DELETE_AS(delete_array_aligned, "_ZdaPvSt11align_val_t", (void *block, size_t alignment),
          delete_aligned(block, alignment))
DELETE_AS(delete_sized_aligned, "_ZdlPvmSt11align_val_t", (void *block, UNUSED size_t bytes, size_t alignment),
          delete_aligned(block, alignment))
DELETE_AS(delete_array_sized_aligned, "_ZdaPvmSt11align_val_t", (void *block, UNUSED size_t bytes, size_t alignment),
          delete_array_aligned(block, alignment))
DELETE_AS(delete_aligned_nothrow, "_ZdlPvSt11align_val_tRKSt9nothrow_t",
          (void *block, size_t alignment, UNUSED const struct nothrow *tag), delete_aligned(block, alignment))
DELETE_AS(delete_array_aligned_nothrow, "_ZdaPvSt11align_val_tRKSt9nothrow_t",
          (void *block, size_t alignment, UNUSED const struct nothrow *tag), delete_array_aligned(block, alignment))
