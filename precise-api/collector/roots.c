/* A lock-free multiset of slot addresses. It is a series of tables, each twice the size of the one before, in which an
 * address may stand only in one cache line. Entries never move, so there is no resizing to wait for. */
#include "precise-api/collector/roots.h"

#include "core/base/settings.h"
#include "core/os/message.h"
#include "core/threads/thread.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/leftovers.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"

#include <errno.h>

#define LINE_ENTRIES (CACHE_LINE / sizeof(uintptr_t))
#define FIRST_LINES ((size_t)32)
#define TABLES 26

/* A slot's address plus its rtgc_slot_kind, and above that the number of further times that it has been added. */
typedef _Atomic uintptr_t root_entry;
#define ONE_MORE ((uintptr_t)1 << 48)
#define MOST_MORE (UINTPTR_MAX - (ONE_MORE - 1))

static uintptr_t slot_in(uintptr_t entry)
{
    return align_down(entry % ONE_MORE, sizeof entry);
}

static rtgc_slot_kind kind_in(uintptr_t entry)
{
    return (rtgc_slot_kind)(entry % sizeof entry);
}

static struct {
    /* Typed objects or mappings, so a malloc block with a registered slot is not reclaimed under us. */
    root_entry *_Atomic tables[TABLES];
    _Atomic uintptr_t being_read; /* the collector's hazard pointer */
    _Atomic bool has_weak;
    _Atomic bool may_write; /* it is clearing weak slots */
} roots;

static size_t entries_in(size_t table)
{
    return (FIRST_LINES << table) * LINE_ENTRIES;
}

static root_entry *line_for(uintptr_t slot, size_t table, root_entry *entries)
{
    uint64_t hash = (slot_in(slot) + table) * 0x9e3779b97f4a7c15u;
    hash = (hash ^ hash >> 32) * 0xbf58476d1ce4e5b9u;
    return entries + (hash >> 32) % (FIRST_LINES << table) * LINE_ENTRIES;
}

static bool add_to(root_entry *entry, uintptr_t slot)
{
    for (uintptr_t seen = load_relaxed(entry); !seen || (seen % ONE_MORE == slot && seen < MOST_MORE);)
        if (atomic_compare_exchange_weak(entry, &seen, seen ? seen + ONE_MORE : slot))
            return true;
    return false;
}

static bool take_from(root_entry *entry, uintptr_t slot)
{
    for (uintptr_t seen = load_relaxed(entry); slot_in(seen) == slot;)
        if (atomic_compare_exchange_weak(entry, &seen, seen < ONE_MORE ? 0 : seen - ONE_MORE))
            return true;
    return false;
}

/* Tries the change on each entry in which the slot may stand, until it succeeds. */
static ALWAYS_INLINE bool change(uintptr_t slot, bool (*attempt)(root_entry *entry, uintptr_t slot))
{
    root_entry *entries;
    for (size_t table = 0; table < TABLES && (entries = atomic_load(&roots.tables[table])); table++) {
        root_entry *line = line_for(slot, table, entries);
        for (size_t i = 0; i < LINE_ENTRIES; i++)
            if (attempt(&line[i], slot))
                return true;
    }
    return false;
}

static bool names(root_entry *entry, uintptr_t slot)
{
    return slot_in(load_relaxed(entry)) == slot;
}

bool roots_have(uintptr_t slot)
{
    return change(slot, names);
}

static bool add_table(bool beyond_limit)
{
    size_t table = 0;
    while (table < TABLES && atomic_load(&roots.tables[table]))
        table++;
    if (table == TABLES)
        return false;
    const size_t bytes = entries_in(table) * sizeof(root_entry);
    root_entry *none = NULL, *made = kind_new(&table_kind, bytes);
    const bool is_mapped = !made && beyond_limit;
    if (is_mapped)
        made = os_allocate(bytes);
    if (made && !atomic_compare_exchange_strong(&roots.tables[table], &none, made) && is_mapped)
        os_deallocate(made, bytes);
    keep_visible((uintptr_t)made);
    return made;
}

const char *roots_objection(const volatile void *slot)
{
    const uintptr_t address = (uintptr_t)slot;
    if (!address || address % sizeof address || address >= ONE_MORE)
        return "not the address of an aligned pointer";
    return slab_at(address) ? "that is inside a typed object; pass the address of the pointer" : NULL;
}

bool roots_add(const volatile void *slot, rtgc_slot_kind holds, bool beyond_limit)
{
    const reference_slot *place = (const reference_slot *)slot;
    /* Making room may take a cycle, which does not know of the slot yet. */
    const uint64_t held = atomic_load(place);
    if (holds == RTGC_WEAK)
        atomic_store(&roots.has_weak, true);
    while (!change((uintptr_t)slot + holds, add_to))
        if (!add_table(beyond_limit))
            return false;
    shade(slot_address(atomic_load(place), holds));
    keep_visible(held);
    return true;
}

bool rtgc_root_try_remove(const volatile void *slot)
{
    const uintptr_t address = (uintptr_t)slot;
    if (address && settings.verify && change(address, names))
        leftovers_note(address, load_relaxed((const reference_slot *)address));
    if (!address || !change(address, take_from)) {
        errno = EINVAL;
        return false;
    }
    /* The caller may unmap or reuse the slot next. This waits only for the reading of that one slot. */
    while (atomic_load(&roots.being_read) == address && (!heap_has(address) || atomic_load(&roots.may_write)))
        os_sleep(10 * MICROSECOND);
    return true;
}

void rtgc_root_remove(const volatile void *slot)
{
    if (!rtgc_root_try_remove(slot))
        die("rtgc_root_remove(0x%lx): not a root", (uintptr_t)slot);
}

/* With a tracer, visits the strong slots, and without one settles the weak ones. */
static void visit_roots(struct tracer *tracer, bool (*settle)(reference_slot *slot))
{
    root_entry *entries;
    for (size_t table = 0; table < TABLES && (entries = atomic_load(&roots.tables[table])); table++) {
        if (tracer)
            tracer_mark(tracer, (uintptr_t)entries);
        for (size_t i = 0; i < entries_in(table); i++) {
            const uintptr_t entry = load_relaxed(&entries[i]) % ONE_MORE;
            if (!entry || (kind_in(entry) == RTGC_WEAK) != !tracer)
                continue;
            atomic_store(&roots.being_read, slot_in(entry));
            const bool still_there = atomic_load(&entries[i]) % ONE_MORE == entry;
            if (still_there && tracer)
                tracer_visit_slot(tracer, (reference_slot *)slot_in(entry), kind_in(entry));
            else if (still_there)
                settle((reference_slot *)slot_in(entry));
            atomic_store_explicit(&roots.being_read, 0, memory_order_release);
            race_point(RACE_ROOT_READ);
        }
    }
}

void roots_visit(struct tracer *tracer)
{
    visit_roots(tracer, NULL);
}

void roots_visit_weak(bool (*settle)(reference_slot *slot))
{
    if (!atomic_load(&roots.has_weak))
        return;
    atomic_store(&roots.may_write, true);
    visit_roots(NULL, settle);
    atomic_store(&roots.may_write, false);
}

static bool is_on_another_stack(uintptr_t slot)
{
    FOR_EACH_THREAD(thread)
        if (thread != this_thread.record && range_has(thread->stack, slot))
            return true;
    return false;
}

/* libc reuses or unmaps the stacks of the threads that were left behind, and their thread-local variables with them. */
void roots_after_fork(void)
{
    store_relaxed(&roots.being_read, 0);
    root_entry *entries;
    for (size_t table = 0; table < TABLES && (entries = load_relaxed(&roots.tables[table])); table++)
        for (size_t i = 0; i < entries_in(table); i++) {
            const uintptr_t slot = slot_in(load_relaxed(&entries[i]));
            if (slot && !heap_has(slot) && is_on_another_stack(slot))
                store_relaxed(&entries[i], 0);
        }
}
