#include "compat/libgc/collector/roots.h"

#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/stacks.h"
#include "compat/libgc/collector/table.h"
#include "core/heap/heap.h"
#include "core/trace/exclusions.h"
#include "core/trace/guard.h"
#include "core/trace/inclusions.h"
#include "core/trace/markers.h"
#include "core/trace/reader.h"

/* Beyond this many, removed ranges go on being scanned. */
#define MOST_REMOVED 256

static struct {
    struct gc_table added, excluded, removed;
    struct gc_table restored; /* added since the cycle began, so perhaps excluded from it */
    bool has_new;             /* some entry of `added` is */
    bool changed;             /* more has become a root since the cycle began */
    bool in_use;              /* the cycle has exclusions */
    bool cautious;            /* the last cycle was lost to them, so this one has none */
} roots;

static struct range range_in(const struct gc_entry *entry)
{
    return (struct range){reveal(entry->key), reveal(entry->end)};
}

static struct gc_entry *record(struct gc_table *table, struct range range, lifetime block)
{
    struct gc_entry *entry = range_bytes(range) ? gc_table_add(table, range.start) : NULL;
    if (entry) {
        entry->end = disguise(entry->end.inverted ? max_of(reveal(entry->end), range.end) : range.end);
        entry->block = block;
    }
    return entry;
}

static struct gc_entry *find_overlap(const struct gc_table *table, struct range range)
{
    FOR_EACH_ENTRY(entry, *table)
        if (ranges_overlap(range_in(entry), range))
            return entry;
    return NULL;
}

static void restore_later(struct range range)
{
    roots.changed |= roots.in_use && range_bytes(range) && !record(&roots.restored, range, (lifetime){0});
}

/* Has a range scanned that this cycle may have left out so far. */
static void restore(struct range range)
{
    if (!range_bytes(range) || !exclusions_touch(range))
        return;
    exclusions_lift(range);
    struct reader *reader = heap_has(range.start) ? NULL : reader_begin();
    if (reader) {
        reader->visitor.visit(&reader->visitor, range);
        reader_flush(reader);
    } else {
        marker_push(markers_leader(), range);
    }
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

static bool is_in_same_use(struct gc_entry *entry)
{
    const bool same = !heap_has(range_in(entry).start) || lifetime_lasts(range_in(entry), entry->block);
    roots.changed |= !same;
    return same;
}

/* What the program has unmapped or freed may be anything by now. */
static void forget_reusable(void)
{
    if (guard_watch_tripped())
        forget(&roots.removed);
    gc_table_filter(&roots.removed, is_in_same_use);
}

void gc_add_roots(struct range range)
{
    gc_lock();
    struct gc_entry *entry = record(&roots.added, range, lifetime_observe(range));
    if (entry && heap_has(range.start))
        roots.has_new = entry->is_new = true;
    for (struct gc_entry *removed; (removed = find_overlap(&roots.removed, range));) {
        restore_later(range_in(removed));
        gc_table_remove(&roots.removed, removed);
    }
    /* It may hold a link. */
    if (heap_has(range.start))
        restore_later(range_clip(range, heap_range()));
    gc_unlock();
}

void gc_remove_roots(struct range range, bool (*stays_root)(uintptr_t address))
{
    for (bool found = true; found;) {
        struct range removed = {0, 0};
        lifetime block = {0};
        gc_lock();
        FOR_EACH_ENTRY(entry, roots.added)
            if (range_in(entry).start >= range.start && range_in(entry).end <= range.end) {
                removed = range_in(entry);
                block = entry->block;
                gc_table_remove(&roots.added, entry);
                break;
            }
        gc_unlock();
        /* This may take the loader's lock. */
        if (!(found = removed.end) ||
            (heap_has(removed.start) ? !lifetime_lasts(removed, block) : stays_root(removed.start)))
            continue;
        gc_lock();
        forget_reusable();
        if (roots.removed.count < MOST_REMOVED && !find_overlap(&roots.added, removed)) {
            record(&roots.removed, removed, block);
            if (!heap_has(removed.start))
                guard_watch(removed);
        }
        gc_unlock();
    }
}

void gc_exclude_roots(struct range range)
{
    gc_lock();
    record(&roots.excluded, range, (lifetime){0});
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
    return find_overlap(&roots.added, range);
}

bool gc_roots_have_removals(void)
{
    return roots.removed.count;
}

static bool include(bool only_new)
{
    FOR_EACH_ENTRY(entry, roots.added) {
        const struct range part = range_clip(range_in(entry), heap_range());
        if (range_bytes(part) && (entry->is_new || !only_new)) {
            inclusions_add(part);
            /* It need not have been written since marking began. */
            if (only_new)
                marker_push(markers_leader(), part);
        }
        entry->is_new = false;
    }
    roots.has_new = false;
    return inclusions_settle();
}

bool gc_roots_include(void)
{
    return include(false);
}

static bool restore_and_drop(struct gc_entry *entry)
{
    restore(range_in(entry));
    return false;
}

bool gc_roots_include_new(void)
{
    gc_table_filter(&roots.restored, restore_and_drop);
    return !roots.has_new || include(true);
}

static bool exclude_unless_stack(struct gc_entry *entry)
{
    if (gc_stacks_overlap(range_in(entry)))
        return false;
    exclusions_add(range_in(entry));
    return true;
}

bool gc_roots_exclude(void)
{
    forget_reusable();
    gc_table_filter(&roots.restored, drop);
    roots.changed = false;
    roots.in_use = !roots.cautious;
    roots.cautious = false;
    if (roots.in_use) {
        gc_table_filter(&roots.excluded, exclude_unless_stack);
        gc_table_filter(&roots.removed, exclude_unless_stack);
    }
    return roots.in_use;
}

/* A fiber's stack is a root while a thread runs on it, from the stack pointer up. */
static bool restore_frames(struct gc_entry *entry)
{
    const bool own = gc_stacks_overlap(range_in(entry));
    if (own)
        restore(range_in(entry));
    else
        gc_stacks_visit_frames(range_in(entry), restore);
    return !own;
}

bool gc_roots_confirm(void)
{
    forget_reusable();
    roots.cautious = roots.in_use && roots.changed && exclusions.count;
    if (!roots.cautious) {
        gc_table_filter(&roots.excluded, restore_frames);
        gc_table_filter(&roots.removed, restore_frames);
    }
    return !roots.cautious;
}
