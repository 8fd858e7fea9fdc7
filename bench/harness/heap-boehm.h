/* heap.h on Boehm's collector. Its header also redirects pthread_create. */
#define GC_THREADS
#include <gc.h>
#include <pthread.h>

#define HEAP_COLLECTED true
#define heap_free(p) ((void)(p))

#define heap_alloc(bytes) bench_not_null(GC_MALLOC(bytes))
#define heap_alloc_data(bytes) bench_not_null(GC_MALLOC_ATOMIC(bytes))
#define heap_realloc(p, bytes) bench_not_null(GC_REALLOC(p, bytes))

#define HEAP_TYPE(type, ...) enum { type##_is_leaf = false }
#define HEAP_LEAF_TYPE(type) enum { type##_is_leaf = true }
#define heap_new(type) ((type *)(type##_is_leaf ? heap_alloc_data(sizeof(type)) : heap_alloc(sizeof(type))))
#define heap_store(object, field, value) ((object)->field = (value))

typedef void *heap_refs;
#define heap_refs_new(length) ((heap_refs *)heap_alloc((length) * sizeof(heap_refs)))
#define heap_refs_load(refs, i) ((refs)[i])
#define heap_refs_store(refs, i, value) ((refs)[i] = (value))

typedef unsigned char heap_bytes;
#define heap_bytes_try(length) ((heap_bytes *)GC_MALLOC_ATOMIC(length))
#define heap_bytes_at(bytes, i) ((bytes) + (i))
#define heap_collect() GC_gcollect()
