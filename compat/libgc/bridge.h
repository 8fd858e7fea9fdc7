/* What libgc.so.1 and librtgc.so know of each other.
 *
 * libgc.so.1 has libgc's names and conventions and no collector. All that touches the heap is in librtgc.so, which it
 * reaches through one table. So a process has one collector, however it came by the two libraries. They are built and
 * installed together, and this interface is private to them. */
#ifndef COMPAT_LIBGC_BRIDGE_H
#define COMPAT_LIBGC_BRIDGE_H

#include "core/base/parse.h"

#define GC_BRIDGE_VERSION 2

/* The values are libgc's. */
enum gc_kind { GC_KIND_ATOMIC, GC_KIND_NORMAL, GC_KIND_UNCOLLECTABLE, GC_KIND_ATOMIC_UNCOLLECTABLE, GC_KINDS };
enum gc_result { GC_RESULT_SUCCESS = 0, GC_RESULT_DUPLICATE = 1, GC_RESULT_NO_MEMORY = 2, GC_RESULT_NOT_FOUND = 4 };

/* What a finalizable object's pointers hold back. */
enum gc_order {
    GC_ORDER_NORMAL,      /* the finalizers of all that it reaches, its own included */
    GC_ORDER_IGNORE_SELF, /* the same, but for its direct pointers to itself */
    GC_ORDER_NONE,
    GC_ORDER_UNREACHABLE, /* as NORMAL, and it is itself held back by objects of GC_ORDER_NONE */
};

/* A short link is cleared before finalization; a long one when no finalizer can bring its target back. */
enum gc_link_length { GC_LINK_SHORT, GC_LINK_LONG, GC_LINK_LENGTHS };

struct gc_finalizer {
    void (*function)(void *object, void *data);
    void *data;
};

struct gc_object {
    void *start; /* NULL if there is none */
    size_t bytes;
    enum gc_kind kind;
};

/* In bytes. */
struct gc_usage {
    size_t heap, used, uncollectable, unmapped;
    size_t allocated, allocated_before_cycle;
    size_t freed_since_cycle;
    size_t reclaimed, reclaimed_before_cycle;
    nanoseconds cycle_time;
};

/* libgc.so.1's side. */
struct gc_frontend {
    unsigned version;
    /* Variables that the program may use directly. They change under the lock. */
    unsigned long *collections;
    const int *disabled;
    /* Both run on a thread that is allocating, with no lock held. */
    void (*attend)(void);
    void *(*out_of_memory)(size_t bytes);
};

struct gc_bridge {
    /* These return what out_of_memory does when they fail. */
    void *(*allocate_normal)(size_t bytes);
    void *(*allocate_atomic)(size_t bytes);
    void *(*allocate)(enum gc_kind kind, size_t bytes, size_t alignment);
    void (*free)(void *object, const char *caller);
    struct gc_object (*object_at)(const void *address);

    /* False if no cycle could be completed. */
    bool (*collect)(void);
    void (*start_cycle)(void);
    /* Lets a cycle end that is waiting for the program to call libgc. */
    void (*collect_a_little)(void);
    /* NULL while cycles can run. */
    const char *(*stopped_reason)(void);
    void (*trim)(void);
    bool (*expand)(size_t bytes);
    /* 0 is no limit. */
    void (*set_limit)(size_t bytes);
    bool (*parse_size)(const char *text, size_t *bytes);
    struct gc_usage (*usage)(void);

    void (*enter_thread)(void);
    void (*lock)(void);
    void (*unlock)(void);

    void (*add_roots)(struct range range);
    /* Of those that were added, the ones wholly inside `range`. `stays_root` is asked about those outside the heap. */
    void (*remove_roots)(struct range range, bool (*stays_root)(uintptr_t address));
    void (*exclude_roots)(struct range range);
    void (*clear_exclusions)(void);

    /* Exchanges `*finalizer` with the object's. False, with nothing changed, if there is no memory. */
    bool (*swap_finalizer)(void *object, struct gc_finalizer *finalizer, enum gc_order order);
    bool (*has_ready_finalizer)(void);
    /* Returns the object, or NULL if none is ready. */
    void *(*take_ready_finalizer)(struct gc_finalizer *finalizer);
    /* Makes every finalizer ready, and says whether there was any. */
    bool (*ready_all_finalizers)(void);

    enum gc_result (*add_link)(enum gc_link_length length, void **link, const void *target);
    enum gc_result (*move_link)(enum gc_link_length length, void **link, void **new_link);
    bool (*remove_link)(enum gc_link_length length, void **link);
};

/* Called once, as libgc.so.1 loads. It aborts if the versions differ or there is no heap. */
EXPORT const struct gc_bridge *rtgc_private_attach_libgc(const struct gc_frontend *frontend);

#endif
