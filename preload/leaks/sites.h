/* Allocation sites: the distinct stacks that sampled blocks came from. They are added without a lock, never go, and lie
 * with the heap's metadata. Each frame names its module, so that it can still be told after dlclose, and from
 * whatever is loaded at the same address next. */
#ifndef PRELOAD_LEAKS_SITES_H
#define PRELOAD_LEAKS_SITES_H

#include "preload/leaks/symbols.h"

#define SITE_FRAMES 24

/* Sites that have no stack. */
enum {
    SITE_UNKNOWN, /* before the library's constructor, during a fork, or without libunwind */
    SITE_OURS,    /* allocated by libunwind or for it */
    FIRST_SITE
};

struct frame {
    uintptr_t return_address;
    struct module *module; /* NULL for code that is in no file */
};

struct leak_tally {
    double bytes, blocks;
    bool estimated;
};

struct site {
    struct site *next_in_bucket;
    struct leak_tally leaked, reported; /* the collector's */
    _Atomic uint64_t unloads;           /* the loader's count when the frames' modules were last seen in place */
    size_t depth;
    struct frame frames[];
};

/* Loads libunwind; false if it cannot. Until then every site is SITE_UNKNOWN. */
bool sites_start(void);

/* The site of the program's call into this library. */
uint32_t site_of_caller(void);
struct site *site_at(uint32_t number);

#endif
