/* For the tests of libgc.so.1. They use only libgc's own headers, so that they can be run on it too. */
#ifndef T_BOEHM_H
#define T_BOEHM_H

#include "tap.h"

#define GC_THREADS
#include <gc/gc.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define APART __attribute__((noinline))

/* Runs a function far down the stack, and clears what it leaves there. */
static APART void apart(void (*run)(void))
{
    volatile char gap[256] = {0};
    run();
    explicit_bzero(alloca(64 * KIB + gap[0]), 64 * KIB);
}

static inline void make_garbage(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 256) {
        memset(GC_MALLOC(56), 0xee, 56);
        memset(GC_MALLOC_ATOMIC(184), 0xee, 184);
    }
}

static inline bool all_bytes(const void *start, int byte, size_t bytes)
{
    const unsigned char *at = start;
    return bytes == 0 || (at[0] == (unsigned char)byte && memcmp(at, at + 1, bytes - 1) == 0);
}

static inline void count_in(void *object, void *counter)
{
    ++*(int *)counter;
}

/* An object whose death adds one to the counter. */
static inline void *counted(size_t bytes, int *counter)
{
    void *object = GC_MALLOC(bytes);
    GC_REGISTER_FINALIZER(object, count_in, counter, NULL, NULL);
    return object;
}

#endif
