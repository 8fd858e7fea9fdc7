/* Tables by address, for finalizers, links and ranges of roots. They are in ordinary memory, so whatever they hold
 * undisguised is a root. They need no allocator, and the collector may use them. The caller holds the lock. */
#ifndef COMPAT_LIBGC_COLLECTOR_TABLE_H
#define COMPAT_LIBGC_COLLECTOR_TABLE_H

#include "compat/libgc/bridge.h"
#include "core/heap/lifetime.h"

/* An address that the marker does not take for one. Zero stands for none. */
typedef struct {
    uintptr_t inverted;
} disguised;

static inline disguised disguise(uintptr_t address)
{
    return (disguised){~address};
}

static inline uintptr_t reveal(disguised address)
{
    return ~address.inverted;
}

struct gc_entry {
    disguised key;
    union {
        disguised target; /* of a link */
        disguised end;    /* of a range */
        enum gc_order order;
    };
    union {
        struct gc_finalizer finalizer;
        struct {
            lifetime block; /* that a range lay in when it was added */
            bool is_new;    /* the collector has not heard of the range */
        };
    };
};

struct gc_table {
    struct gc_entry *entries;
    size_t capacity, count;
};

#define FOR_EACH_ENTRY(entry_, table)                                                                          \
    for (struct gc_entry *entry_ = (table).entries; (entry_) < (table).entries + (table).capacity; (entry_)++) \
        if ((entry_)->key.inverted)

struct gc_entry *gc_table_find(const struct gc_table *table, uintptr_t key);
/* The key's entry, which is zeroed if it is new. NULL if there is no memory. Other entries may move. */
struct gc_entry *gc_table_add(struct gc_table *table, uintptr_t key);
void gc_table_remove(struct gc_table *table, struct gc_entry *entry);

/* Removes the entries for which `keep` is false. It may see an entry that it keeps twice. */
void gc_table_filter(struct gc_table *table, bool (*keep)(struct gc_entry *entry));

#endif
