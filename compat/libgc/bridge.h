/* What libgc.so.1 and librtgc.so know of each other.
 *
 * libgc.so.1 has libgc's names and conventions and no collector. All that touches the heap is in librtgc.so, which it
 * reaches through one table. So a process has one collector, however it came by the two libraries. They are built and
 * installed together, and this interface is private to them. */
#ifndef COMPAT_LIBGC_BRIDGE_H
#define COMPAT_LIBGC_BRIDGE_H

#include "core/base/parse.h"

#define GC_BRIDGE_VERSION 3

/* The first four values are libgc's. The program's own kinds follow GC_KIND_TYPED. */
enum gc_kind {
    GC_KIND_ATOMIC,
    GC_KIND_NORMAL,
    GC_KIND_UNCOLLECTABLE,
    GC_KIND_ATOMIC_UNCOLLECTABLE,
    GC_KIND_TYPED, /* each object has its own descriptor */
    GC_KIND_FIRST_CUSTOM,
    GC_MOST_KINDS = 64
};
/* The values are libgc's. */
enum gc_result {
    GC_RESULT_SUCCESS = 0,
    GC_RESULT_DUPLICATE = 1,
    GC_RESULT_NO_MEMORY = 2,
    GC_RESULT_UNIMPLEMENTED = 3,
    GC_RESULT_NOT_FOUND = 4
};

/* What a finalizable object's pointers hold back. */
enum gc_order {
    GC_ORDER_NORMAL,      /* the finalizers of all that it reaches, its own included */
    GC_ORDER_IGNORE_SELF, /* the same, but for its direct pointers to itself */
    GC_ORDER_NONE,
    GC_ORDER_UNREACHABLE, /* as NORMAL, and it is itself held back by objects of GC_ORDER_NONE */
};

/* A short link is cleared before finalization; a long one when no finalizer can bring its target back. */
enum gc_link_length { GC_LINK_SHORT, GC_LINK_LONG, GC_LINK_LENGTHS };

/* Says which words of an object may be pointers, in the format of gc_mark.h. */
typedef uint64_t gc_descriptor;
enum gc_descriptor_tag { GC_BY_LENGTH, GC_BY_BITMAP, GC_BY_PROCEDURE, GC_BY_OBJECT, GC_DESCRIPTOR_TAGS };
/* The program's mark procedures have the numbers below this. The one with this number is ours, for long bitmaps. */
#define GC_PROCEDURES 63

/* The objects of a custom kind have the descriptor `base`, plus their size if `adds_size`. */
struct gc_kind_rule {
    gc_descriptor base;
    bool adds_size;
};

struct gc_finalizer {
    void (*function)(void *object, void *data);
    void *data;
};

struct gc_object {
    void *start; /* NULL if there is none */
    size_t bytes;
    enum gc_kind kind;
    bool is_live; /* allocated, and not waiting for its disclaim procedure */
};

/* In bytes. */
struct gc_usage {
    size_t heap, used, uncollectable, unmapped;
    size_t allocated, allocated_before_cycle;
    size_t freed_since_cycle;
    size_t reclaimed, reclaimed_before_cycle;
    nanoseconds cycle_time;
};

/* What the program has asked for, by a call or by setting a variable. */
struct gc_wishes {
    bool announcements; /* `announce` has work */
    bool stopped_world; /* so have the three functions that follow it */
    bool only_on_request, finds_leaks, avoids_growth, wants_short_pauses;
    size_t divisor, least_step, bytes_per_finalizer;
};

/* libgc.so.1's side. */
struct gc_frontend {
    unsigned version;
    /* Variables that the program may use directly. They change under the lock. */
    unsigned long *collections;
    const int *disabled;
    /* Only reads variables, so that the collector's thread may call it. */
    struct gc_wishes (*wishes)(void);
    /* Both run on a thread that is allocating, with no lock held. */
    void (*attend)(void);
    void *(*out_of_memory)(size_t bytes);

    /* The rest run on one of the program's threads, with the lock held. */

    /* Before a collection ends, perhaps more than once. False calls it off. */
    bool (*announce)(void);
    /* Before the closing pause, inside it and after it. The first may be repeated, and the last may come alone. */
    void (*before_stop)(void);
    void (*while_stopped)(void);
    void (*after_stop)(void);
    /* With the other threads stopped. */
    void (*call_procedure)(unsigned number, void *object, uint64_t environment);
    void (*await_finalizer)(void *object);
    /* Of an unreachable object that has a disclaim procedure, or that is a leak. False keeps it for another cycle. */
    bool (*release)(struct gc_object object);
};

struct gc_bridge {
    struct range addresses; /* all that the heap can come to have */

    /* These return what out_of_memory does when they fail. */
    void *(*allocate_normal)(size_t bytes);
    void *(*allocate_atomic)(size_t bytes);
    void *(*allocate)(enum gc_kind kind, size_t bytes, size_t alignment);
    /* The descriptor holds for each `element_bytes` of the object in turn, or for all of it if that is 0. */
    void *(*allocate_typed)(size_t bytes, gc_descriptor descriptor, size_t element_bytes);
    /* Objects of `bytes` with no spare byte, linked through their first words. None if there is no memory. */
    void (*allocate_list)(enum gc_kind kind, size_t bytes, void **list);
    /* Is an object to have room for a pointer just past its end? It has at first. */
    void (*set_spare_byte)(bool wanted);
    /* Of the object that a request would give. */
    size_t (*rounded_size)(size_t bytes);
    void (*free)(void *object, const char *caller);
    struct gc_object (*object_at)(const void *address);

    /* These five need the lock. The first is GC_MOST_KINDS if there are too many. */
    enum gc_kind (*add_kind)(struct gc_kind_rule rule);
    void (*add_disclaimer)(enum gc_kind kind, bool keeps_referents);
    /* Says that the program has a mark procedure. */
    void (*expect_procedures)(void);
    gc_descriptor (*make_descriptor)(const uint64_t *bitmap, size_t words);
    void (*visit_objects)(void (*visit)(void *object, size_t bytes, void *data), void *data);
    bool (*has_kind)(enum gc_kind kind);
    /* Might the collector read this word of an object? */
    bool (*is_scanned)(const void *address);

    /* Inside `while_stopped` and `call_procedure` these mark. Elsewhere the first only saves an object from `release`.
     */
    void (*keep)(const void *address);
    void (*keep_referents)(struct range words);
    /* Inside `while_stopped`: shows the pthread_t of each other thread. */
    void (*visit_stopped_threads)(void (*visit)(uintptr_t thread));
    /* Stops all other threads and takes the lock. False if that cannot be done. */
    bool (*stop_world)(void);
    void (*start_world)(void);

    /* False if no cycle could be completed. */
    bool (*collect)(void);
    void (*start_cycle)(void);
    /* Lets a cycle end that is waiting for the program to call libgc. True if one is still due or under way. */
    bool (*collect_a_little)(void);
    /* The number of the last collection whose sweep is over. */
    unsigned long (*last_finished)(void);
    /* Calls `await_finalizer` and `release` for what the last cycles have found. */
    void (*deliver)(void);
    /* NULL while cycles can run. */
    const char *(*stopped_reason)(void);
    void (*trim)(void);
    bool (*expand)(size_t bytes);
    /* 0 is no limit. */
    void (*set_limit)(size_t bytes);
    /* After the wishes have changed. */
    void (*replan)(void);
    /* Counts memory that the program has managed by itself. */
    void (*count)(size_t allocated, size_t freed);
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
    /* Shows each finalizable object, and each link with its target. It needs the lock. */
    void (*visit_weak)(void (*visit)(const void *object, void *const *link));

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
