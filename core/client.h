/* What the core needs from precise mode, which lies above it. A program that uses no typed object has no client. */
#ifndef CORE_CLIENT_H
#define CORE_CLIENT_H

#include "core/base.h"

struct client {
    /* On the collector's thread: runs a cycle if one is due or `forced`. False if it had nothing to do. */
    bool (*work)(bool forced);
    /* Passes on the parts of `range`, in one typed span, that hold objects. False if that is simply all of it. */
    bool (*visit_objects)(struct range range, struct range_visitor *visitor);
    /* Keeps a typed object while only libc has its address, and returns that address; NULL if it is no typed object. */
    void *(*hold)(void *pointer);
    void (*release)(const void *held);
    void (*after_fork)(void);
};

INTERNAL const struct client *_Atomic registered_client;

static inline const struct client *current_client(void)
{
    return atomic_load_explicit(&registered_client, memory_order_acquire);
}

static inline void *client_hold(void *pointer)
{
    return current_client() ? current_client()->hold(pointer) : NULL;
}

static inline void client_release(const void *held)
{
    if (held)
        current_client()->release(held);
}

#endif
