/* What the core needs from precise mode, which lies above it. A program that uses no typed object has no client. */
#ifndef CORE_HEAP_CLIENT_H
#define CORE_HEAP_CLIENT_H

#include "core/base/base.h"

struct alloc_request;
struct temp_root;

struct client {
    /* On the collector's thread: runs a cycle if one is due or `forced`. False if it had nothing to do. */
    bool (*work)(bool forced);
    /* Passes on the parts of `range`, in one typed span, that hold objects. False if that is simply all of it. */
    bool (*visit_objects)(struct range range, struct range_visitor *visitor);
    /* Keeps a typed object while only libc has its address. NULL if it is no typed object. */
    struct temp_root *(*add_root)(uintptr_t address);
    void (*remove_root)(struct temp_root *root);
    /* Tries the request again and again while collecting and moving typed objects makes room. 0 if it fails. */
    uintptr_t (*allocate_at_limit)(const struct alloc_request *request);
    void (*after_fork)(void);
};

INTERNAL const struct client *_Atomic registered_client;

static inline const struct client *current_client(void)
{
    return atomic_load_explicit(&registered_client, memory_order_acquire);
}

static inline struct temp_root *client_add_root(const void *pointer)
{
    return current_client() ? current_client()->add_root((uintptr_t)pointer) : NULL;
}

static inline void client_remove_root(struct temp_root *root)
{
    if (root)
        current_client()->remove_root(root);
}

#endif
