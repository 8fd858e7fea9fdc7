/* The allocator that serves when our heap is switched off or cannot be had: mimalloc, or glibc's own while mimalloc is
 * loading and if it is not installed. Its memory is an ordinary mapping, and so a root. */
#ifndef COMPAT_MIMALLOC_FALLBACK_H
#define COMPAT_MIMALLOC_FALLBACK_H

#include "core/base/base.h"

/* Should a request that our heap has refused be tried here? */
bool fallback_is_needed(void);
void *fallback_allocate(size_t bytes, size_t alignment, bool zeroed);

/* These take a block that is not in our heap. They abort, naming `caller`, if it can be neither the fallback's nor
 * that of a namespace opened with dlmopen. */
void fallback_free(void *block, const char *caller);
size_t fallback_usable_size(void *block, const char *caller);

/* True if there is a fallback to trim. */
bool fallback_trim(void);

#endif
