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

enum { FLOCK = 50 };

/* Fills the slots with counted objects that flock_is_whole can check. */
static inline void fill_flock(void *volatile *slots, int *counter)
{
    for (int i = 0; i < FLOCK; i++)
        slots[i] = memset(counted(56, counter), i + 1, 56);
}

static inline bool flock_is_whole(void *volatile *slots)
{
    for (int i = 0; i < FLOCK; i++)
        if (!all_bytes(slots[i], i + 1, 56))
            return false;
    return true;
}

/* Whatever this frees is overwritten too. */
static inline void collect_and_reuse(void)
{
    for (int i = 0; i < 3; i++) {
        GC_gcollect();
        make_garbage(MIB);
    }
}

#endif
