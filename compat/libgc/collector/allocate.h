/* Allocating and freeing libgc's objects. bridge.h describes the program's functions. */
#ifndef COMPAT_LIBGC_COLLECTOR_ALLOCATE_H
#define COMPAT_LIBGC_COLLECTOR_ALLOCATE_H

#include "compat/libgc/bridge.h"

void *gc_allocate_normal(size_t bytes);
void *gc_allocate_atomic(size_t bytes);
void *gc_allocate(enum gc_kind kind, size_t bytes, size_t alignment);
void *gc_allocate_typed(size_t bytes, gc_descriptor descriptor, size_t element_bytes);
void gc_allocate_list(enum gc_kind kind, size_t bytes, void **list);
void gc_set_spare_byte(bool wanted);
size_t gc_rounded_size(size_t bytes);
void gc_free(void *object, const char *caller);

#endif
