/* Open addressing with linear probing, at most half full. */
#include "compat/libgc/collector/table.h"

#include "core/os/memory.h"

#define LEAST_CAPACITY (PAGE_BYTES / sizeof(struct gc_entry))

static size_t home_of(const struct gc_table *table, uintptr_t key)
{
    return (key * 0x9e3779b97f4a7c15U >> 32) & (table->capacity - 1);
}

/* The key's entry, or the empty one in which it belongs. */
static struct gc_entry *probe(const struct gc_table *table, uintptr_t key)
{
    size_t index = home_of(table, key);
    while (table->entries[index].key.inverted && reveal(table->entries[index].key) != key)
        index = (index + 1) & (table->capacity - 1);
    return &table->entries[index];
}

static bool resize(struct gc_table *table, size_t capacity)
{
    const struct gc_table resized = {os_allocate(capacity * sizeof *table->entries), capacity, table->count};
    if (!resized.entries)
        return false;
    for (size_t i = 0; i < table->capacity; i++)
        if (table->entries[i].key.inverted)
            *probe(&resized, reveal(table->entries[i].key)) = table->entries[i];
    os_deallocate(table->entries, table->capacity * sizeof *table->entries);
    *table = resized;
    return true;
}

struct gc_entry *gc_table_find(const struct gc_table *table, uintptr_t key)
{
    struct gc_entry *entry = table->count ? probe(table, key) : NULL;
    return entry && entry->key.inverted ? entry : NULL;
}

struct gc_entry *gc_table_add(struct gc_table *table, uintptr_t key)
{
    struct gc_entry *entry = gc_table_find(table, key);
    if (entry || (2 * table->count >= table->capacity && !resize(table, max_of(2 * table->capacity, LEAST_CAPACITY))))
        return entry;
    table->count++;
    entry = probe(table, key);
    entry->key = disguise(key);
    return entry;
}

/* Later entries of the same run move up, unless that would put them before their homes. */
void gc_table_remove(struct gc_table *table, struct gc_entry *entry)
{
    const size_t mask = table->capacity - 1;
    size_t hole = (size_t)(entry - table->entries);
    for (size_t at = (hole + 1) & mask; table->entries[at].key.inverted; at = (at + 1) & mask)
        if (((at - home_of(table, reveal(table->entries[at].key))) & mask) >= ((at - hole) & mask)) {
            table->entries[hole] = table->entries[at];
            hole = at;
        }
    table->entries[hole] = (struct gc_entry){0};
    table->count--;
}

void gc_table_filter(struct gc_table *table, bool (*keep)(struct gc_entry *entry))
{
    if (table->capacity > LEAST_CAPACITY && table->count < table->capacity / 16)
        resize(table, table->capacity / 2);
    for (size_t i = 0; table->count && i < table->capacity; i++)
        while (table->entries[i].key.inverted && !keep(&table->entries[i]))
            gc_table_remove(table, &table->entries[i]);
}
