/* An array that grows in place, with the heap's metadata, where nothing in it is taken for a pointer. */
#ifndef PRELOAD_FINDINGS_TABLE_H
#define PRELOAD_FINDINGS_TABLE_H

#include "core/os/memory.h"

#define TABLE_CAPACITY (256 * MIB)

struct table {
    struct region region;
    size_t count;
};

/* The first of `count` new items, which hold anything. NULL if there is no memory. */
static inline void *table_add(struct table *table, size_t count, size_t item_bytes)
{
    region_open(&table->region, TABLE_CAPACITY);
    if (!region_ensure(&table->region, (table->count + count) * item_bytes))
        return NULL;
    table->count += count;
    return (void *)(table->region.start + (table->count - count) * item_bytes);
}

/* Also gives its pages back. */
static inline void table_clear(struct table *table)
{
    table->count = 0;
    if (load_relaxed(&table->region.mapped))
        os_discard(range_of(table->region.start, load_relaxed(&table->region.mapped)));
}

#define TABLE_ITEMS(type, table) ((type *)(table).region.start)

#endif
