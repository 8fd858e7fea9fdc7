/* The leaky cache: a table of entries, each a chain of small blocks. A request replaces a random entry and forgets
 * the old one. */
#ifndef BENCH_CACHE_H
#define BENCH_CACHE_H

#include "bench.h"

/* `live_bytes` counts what is asked of the allocator. Requests are `period` apart, or back to back if that is 0. */
void cache_fill(size_t live_bytes, uint64_t period);

/* Starts the clock. */
void cache_open(void);

void cache_serve(uint64_t requests);

/* Stops the clock and checks every entry. */
void cache_close(void);

#endif
