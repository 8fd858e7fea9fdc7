/* heap.h on malloc and free. */
#include <pthread.h>
#include <stdlib.h>

#define HEAP_COLLECTED false
#define heap_free(p) free(p)

#define heap_alloc(bytes) bench_not_null(malloc(bytes))
#define heap_alloc_data(bytes) heap_alloc(bytes)
#define heap_realloc(p, bytes) bench_not_null(realloc(p, bytes))

#define HEAP_TYPE(type, ...) struct bench_case
#define HEAP_LEAF_TYPE(type) struct bench_case
#define heap_new(type) ((type *)heap_alloc(sizeof(type)))
#define heap_store(object, field, value) ((object)->field = (value))

typedef void *heap_refs;
#define heap_refs_new(length) ((heap_refs *)bench_not_null(calloc(length, sizeof(heap_refs))))
#define heap_refs_load(refs, i) ((refs)[i])
#define heap_refs_store(refs, i, value) ((refs)[i] = (value))

typedef unsigned char heap_bytes;
#define heap_bytes_try(length) ((heap_bytes *)malloc(length))
#define heap_bytes_at(bytes, i) ((bytes) + (i))
#define heap_collect() ((void)0)
