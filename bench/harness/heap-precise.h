/* heap.h on rtgc.h. */
#include <pthread.h>
#include <rtgc.h>

#define HEAP_COLLECTED true
#define heap_free(p) ((void)(p))

#define HEAP_TYPE(type, ...) RTGC_TYPE(type##_type, type, __VA_ARGS__)
#define HEAP_LEAF_TYPE(type) RTGC_TYPE(type##_type, type)
#define heap_new(type) ((type *)bench_not_null(rtgc_new(&type##_type)))
#define heap_store(object, field, value) rtgc_store(object, field, value)

typedef struct heap_refs {
    size_t unused; /* C wants a member before a flexible array */
    void *slots[];
} heap_refs;
RTGC_VECTOR_TYPE(heap_refs_type, heap_refs, slots);
#define heap_refs_new(length) ((heap_refs *)bench_not_null(rtgc_new_flex(&heap_refs_type, (length) * sizeof(void *))))
#define heap_refs_load(refs, i) ((refs)->slots[i])
#define heap_refs_store(refs, i, value) rtgc_store(refs, slots[i], value)

typedef rtgc_array heap_bytes;
#define heap_bytes_try(length) rtgc_array_new(1, length)
#define heap_bytes_at(bytes, i) ((unsigned char *)rtgc_array_at(bytes, i))
#define heap_collect() rtgc_collect()
