/* One vocabulary for allocating by malloc, by Boehm's collector and by rtgc.h, each in the way its users would.
 * Every allocation fails the case rather than return NULL.
 *
 * For workloads/untyped and workloads/typed:
 *     HEAP_COLLECTED                 true if nothing is to be freed
 *     heap_free(p)                   does nothing on a collected heap
 * For workloads/untyped:
 *     heap_alloc(bytes)              may hold pointers
 *     heap_alloc_data(bytes)         holds none
 *     heap_realloc(p, bytes)
 * For workloads/typed:
 *     HEAP_TYPE(type, references...) and HEAP_LEAF_TYPE(type), for a typedef name
 *     heap_new(type)                 with its fields yet to be set
 *     heap_store(object, field, value)
 *     heap_refs *, heap_refs_new(length), heap_refs_load(refs, i), heap_refs_store(refs, i, value)
 *                                    an array of references, at first all NULL
 *     heap_bytes *, heap_bytes_try(length), heap_bytes_at(bytes, i)
 *                                    an array of bytes; this allocation alone may return NULL
 *     heap_collect()
 * Typed workloads keep their roots in locals. */
#ifndef BENCH_HEAP_H
#define BENCH_HEAP_H

#include "bench.h"

#include BENCH_HEAP

#endif
