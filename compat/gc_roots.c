#include "compat/gc_roots.h"

#include "compat/gc_lock.h"
#include "compat/gc_table.h"
#include "core/exclusions.h"
#include "core/guard.h"
#include "core/thread.h"

/* Beyond this many, removed ranges go on being scanned. */
#define MOST_REMOVED 256

static struct {
    struct gc_table added, excluded, removed;
    bool changed;  /* more has become a root since the cycle began */
    bool in_use;   /* the cycle has exclusions */
    bool cautious; /* the last cycle was lost to them, so this one has none */
} roots;

#define FOR_EACH_ENTRY(entry_, table)                                                                          \
    for (struct gc_entry *entry_ = (table).entries; (entry_) < (table).entries + (table).capacity; (entry_)++) \
        if ((entry_)->key.inverted)

static struct range range_in(const struct gc_entry *entry)
{
    return (struct range){reveal(entry->key), reveal(entry->end)};
}

static void include(struct gc_table *table, struct range range)
{
    struct gc_entry *entry = range_bytes(range) ? gc_table_add(table, range.start) : NULL;
    if (entry)
        entry->end = disguise(entry->end.inverted ? max_of(reveal(entry->end), range.end) : range.end);
}

static bool overlaps(const struct gc_table *table, struct range range)
{
    FOR_EACH_ENTRY(entry, *table)
    if (ranges_overlap(range_in(entry), range))
        return true;
    return false;
}

static bool drop(struct gc_entry *entry)
{
    (void)entry;
    return false;
}

static void forget(struct gc_table *table)
{
    roots.changed |= table->count != 0;
    gc_table_filter(table, drop);
}

/* What the program has unmapped may be anything by now. */
static void forget_unmapped(void)
{
    if (guard_watch_tripped())
        forget(&roots.removed);
}

void gc_add_roots(struct range range)
{
    gc_lock();
    include(&roots.added, range);
    if (overlaps(&roots.removed, range))
        forget(&roots.removed);
    /* It may hold a link. */
    roots.changed |= heap_has(range.start);
    gc_unlock();
}

void gc_remove_roots(struct range range, bool (*stays_root)(uintptr_t address))
{
    for (bool found = true; found;) {
        struct range removed = {0, 0};
        gc_lock();
        FOR_EACH_ENTRY(entry, roots.added)
        if (range_in(entry).start >= range.start && range_in(entry).end <= range.end) {
            removed = range_in(entry);
            gc_table_remove(&roots.added, entry);
            break;
        }
        gc_unlock();
        /* This may take the loader's lock. */
        if (!(found = removed.end) || (!heap_has(removed.start) && stays_root(removed.start)))
            continue;
        gc_lock();
        forget_unmapped();
        if (roots.removed.count < MOST_REMOVED && !overlaps(&roots.added, removed)) {
            include(&roots.removed, removed);
            if (!heap_has(removed.start))
                guard_watch(removed);
        }
        gc_unlock();
    }
}

void gc_exclude_roots(struct range range)
{
    gc_lock();
    include(&roots.excluded, range);
    gc_unlock();
}

void gc_clear_exclusions(void)
{
    gc_lock();
    forget(&roots.excluded);
    gc_unlock();
}

bool gc_roots_overlap(struct range range)
{
    return overlaps(&roots.added, range);
}

static bool overlaps_a_stack(struct range range)
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && ranges_overlap(range, thread->call_stack))
            return true;
    return false;
}

static bool exclude_unless_stack(struct gc_entry *entry)
{
    if (overlaps_a_stack(range_in(entry)))
        return false;
    exclusions_add(range_in(entry));
    return true;
}

bool gc_roots_exclude(void)
{
    forget_unmapped();
    roots.changed = false;
    roots.in_use = !roots.cautious;
    roots.cautious = false;
    if (roots.in_use) {
        gc_table_filter(&roots.excluded, exclude_unless_stack);
        gc_table_filter(&roots.removed, exclude_unless_stack);
    }
    return roots.in_use;
}

bool gc_roots_confirm(void)
{
    forget_unmapped();
    FOR_EACH_ENTRY(entry, roots.removed)
    roots.changed |= overlaps_a_stack(range_in(entry));
    roots.cautious = roots.in_use && roots.changed && exclusions.count;
    return !roots.cautious;
}
