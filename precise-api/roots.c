/* A lock-free multiset of slot addresses. It is a series of tables, each twice the size of the one before, in which an
 * address may stand only in one cache line. Entries never move, so there is no resizing to wait for. */
#include "precise-api/roots.h"

#include "core/os/kernel.h"
#include "core/settings.h"
#include "core/text.h"
#include "precise-api/kind.h"
#include "precise-api/phase.h"
#include "precise-api/race_point.h"

#define LINE_ENTRIES (CACHE_LINE / sizeof(uintptr_t))
#define FIRST_LINES ((size_t)32)
#define TABLES 26

typedef _Atomic uintptr_t root_entry;

static struct {
    /* Typed objects, so a malloc block with a registered slot is not reclaimed under us. */
    root_entry *_Atomic tables[TABLES];
    _Atomic uintptr_t being_read; /* the collector's hazard pointer */
    _Atomic uintptr_t farewells[65521];
} roots;

static size_t entries_in(size_t table)
{
    return (FIRST_LINES << table) * LINE_ENTRIES;
}

static root_entry *line_for(uintptr_t slot, size_t table, root_entry *entries)
{
    uint64_t hash = (slot + table) * 0x9e3779b97f4a7c15u;
    hash = (hash ^ hash >> 32) * 0xbf58476d1ce4e5b9u;
    return entries + (hash >> 32) % (FIRST_LINES << table) * LINE_ENTRIES;
}

static bool replace_in_line(root_entry *line, uintptr_t old, uintptr_t new)
{
    for (size_t i = 0; i < LINE_ENTRIES; i++) {
        uintptr_t expected = old;
        if (load_relaxed(&line[i]) == old && atomic_compare_exchange_strong(&line[i], &expected, new))
            return true;
    }
    return false;
}

static bool replace(uintptr_t slot, uintptr_t old, uintptr_t new)
{
    root_entry *entries;
    for (size_t table = 0; table < TABLES && (entries = atomic_load(&roots.tables[table])); table++)
        if (replace_in_line(line_for(slot, table, entries), old, new))
            return true;
    return false;
}

static _Atomic uintptr_t *farewell_of(uintptr_t slot)
{
    return &roots.farewells[slot / sizeof slot % COUNT_OF(roots.farewells)];
}

bool roots_had(uintptr_t slot, uintptr_t value)
{
    return load_relaxed(farewell_of(slot)) == ~(slot + value);
}

static bool add_table(void)
{
    size_t table = 0;
    while (table < TABLES && atomic_load(&roots.tables[table]))
        table++;
    root_entry *none = NULL, *made = table < TABLES ? kind_new(&table_kind, entries_in(table) * sizeof *made) : NULL;
    if (made)
        atomic_compare_exchange_strong(&roots.tables[table], &none, made);
    keep_visible((uintptr_t)made);
    return made;
}

void rtgc_root_add(const volatile void *slot)
{
    const uintptr_t address = (uintptr_t)slot;
    if (!address || address % sizeof address)
        die("rtgc_root_add(0x%lx): not the address of an aligned pointer", address);
    if (slab_at(address))
        die("rtgc_root_add(0x%lx): that is inside a typed object; pass the address of the pointer", address);
    /* Making room may take a cycle, which does not know of the slot yet. */
    const uintptr_t held = atomic_load((const reference_slot *)address);
    while (!replace(address, 0, address))
        if (!add_table())
            die("rtgc_root_add(0x%lx): out of memory", address);
    shade(atomic_load((const reference_slot *)address));
    keep_visible(held);
}

void rtgc_root_remove(const volatile void *slot)
{
    const uintptr_t address = (uintptr_t)slot;
    if (!address || !replace(address, address, 0))
        die("rtgc_root_remove(0x%lx): not a root", address);
    if (settings.verify)
        store_relaxed(farewell_of(address), ~(address + load_relaxed((const reference_slot *)address)));
    /* The caller may unmap the slot next, unless it is in our heap. This waits only for the reading of that one slot.
     */
    while (!heap_has(address) && atomic_load(&roots.being_read) == address)
        os_sleep(10 * MICROSECOND);
}

void roots_visit(struct tracer *tracer)
{
    root_entry *entries;
    for (size_t table = 0; table < TABLES && (entries = atomic_load(&roots.tables[table])); table++) {
        tracer_mark(tracer, (uintptr_t)entries);
        for (size_t i = 0; i < entries_in(table); i++) {
            const uintptr_t slot = load_relaxed(&entries[i]);
            if (!slot)
                continue;
            atomic_store(&roots.being_read, slot);
            if (atomic_load(&entries[i]) == slot)
                tracer_visit(tracer, (reference_slot *)slot);
            atomic_store_explicit(&roots.being_read, 0, memory_order_release);
            race_point(RACE_ROOT_READ);
        }
    }
}

void roots_after_fork(void)
{
    store_relaxed(&roots.being_read, 0);
}
