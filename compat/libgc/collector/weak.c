#include "compat/libgc/collector/weak.h"

#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/procedures.h"
#include "compat/libgc/collector/roots.h"
#include "compat/libgc/collector/table.h"
#include "core/trace/exclusions.h"
#include "core/trace/markers.h"

#include <string.h>

/* Undisguised, so that the object stays. */
struct ready {
    void *object;
    struct gc_finalizer finalizer;
};

static struct {
    struct gc_table finalizers, links[GC_LINK_LENGTHS];
    struct ready *ready;
    size_t ready_capacity;
    _Atomic size_t ready_count;
    _Atomic size_t awaited; /* the program has been told of so many of them */
} weak;

bool gc_swap_finalizer(void *object, struct gc_finalizer *finalizer, enum gc_order order)
{
    const struct gc_finalizer wanted = *finalizer;
    if (!object || gc_object_at(object).start != object) {
        *finalizer = (struct gc_finalizer){0};
        return true;
    }
    gc_lock();
    struct gc_entry *entry = wanted.function ? gc_table_add(&weak.finalizers, (uintptr_t)object)
                                             : gc_table_find(&weak.finalizers, (uintptr_t)object);
    if (entry || !wanted.function)
        *finalizer = entry ? entry->finalizer : (struct gc_finalizer){0};
    if (entry && wanted.function) {
        entry->finalizer = wanted;
        entry->order = order;
    } else if (entry) {
        gc_table_remove(&weak.finalizers, entry);
    }
    gc_unlock();
    keep_visible((uintptr_t)object);
    if (entry && !wanted.function != !finalizer->function)
        gc_count_finalizers(wanted.function ? 1 : -1);
    return entry || !wanted.function;
}

static bool make_ready(const struct gc_entry *entry)
{
    const size_t count = load_relaxed(&weak.ready_count);
    if (count == weak.ready_capacity) {
        const size_t capacity = max_of(2 * count, PAGE_BYTES / sizeof *weak.ready);
        struct ready *larger = os_allocate(capacity * sizeof *larger);
        if (!larger)
            return false;
        if (count)
            memcpy(larger, weak.ready, count * sizeof *larger);
        os_deallocate(weak.ready, count * sizeof *larger);
        weak.ready = larger;
        weak.ready_capacity = capacity;
    }
    weak.ready[count] = (struct ready){(void *)reveal(entry->key), entry->finalizer};
    store_relaxed(&weak.ready_count, count + 1);
    return true;
}

bool gc_has_ready_finalizer(void)
{
    return load_relaxed(&weak.ready_count);
}

static void tell_of_ready(void)
{
    for (size_t next; (next = load_relaxed(&weak.awaited)) < load_relaxed(&weak.ready_count);) {
        store_relaxed(&weak.awaited, next + 1);
        gc_frontend.await_finalizer(weak.ready[next].object);
    }
}

void gc_tell_of_ready_finalizers(void)
{
    if (load_relaxed(&weak.awaited) == load_relaxed(&weak.ready_count))
        return;
    gc_lock();
    tell_of_ready();
    gc_unlock();
}

void *gc_take_ready_finalizer(struct gc_finalizer *finalizer)
{
    struct ready taken = {0};
    gc_lock();
    tell_of_ready();
    const size_t count = load_relaxed(&weak.ready_count);
    if (count) {
        taken = weak.ready[count - 1];
        weak.ready[count - 1] = (struct ready){0};
        store_relaxed(&weak.ready_count, count - 1);
        store_relaxed(&weak.awaited, count - 1);
    }
    gc_unlock();
    *finalizer = taken.finalizer;
    return taken.object;
}

static bool keep_unless_ready(struct gc_entry *entry)
{
    return !make_ready(entry);
}

bool gc_ready_all_finalizers(void)
{
    /* A cycle that has closed may have found some of the objects dead, and would sweep them. */
    gc_lock_between_cycles();
    const size_t before = weak.finalizers.count;
    gc_table_filter(&weak.finalizers, keep_unless_ready);
    const bool any = weak.finalizers.count != before;
    gc_unlock();
    return any;
}

enum gc_result gc_add_link(enum gc_link_length length, void **link, const void *target)
{
    gc_lock();
    struct gc_entry *entry = gc_table_add(&weak.links[length], (uintptr_t)link);
    const bool known = entry && entry->target.inverted;
    if (entry)
        entry->target = disguise((uintptr_t)target);
    gc_unlock();
    keep_visible((uintptr_t)target);
    return known ? GC_RESULT_DUPLICATE : entry ? GC_RESULT_SUCCESS : GC_RESULT_NO_MEMORY;
}

static enum gc_result move_link(struct gc_table *table, uintptr_t link, uintptr_t new_link)
{
    struct gc_entry *entry = gc_table_find(table, link);
    if (!entry || link == new_link)
        return entry ? GC_RESULT_SUCCESS : GC_RESULT_NOT_FOUND;
    if (gc_table_find(table, new_link))
        return GC_RESULT_DUPLICATE;
    const disguised target = entry->target;
    /* This leaves room for the other. */
    gc_table_remove(table, entry);
    gc_table_add(table, new_link)->target = target;
    return GC_RESULT_SUCCESS;
}

enum gc_result gc_move_link(enum gc_link_length length, void **link, void **new_link)
{
    gc_lock();
    const enum gc_result result = move_link(&weak.links[length], (uintptr_t)link, (uintptr_t)new_link);
    gc_unlock();
    return result;
}

bool gc_remove_link(enum gc_link_length length, void **link)
{
    gc_lock();
    struct gc_entry *entry = gc_table_find(&weak.links[length], (uintptr_t)link);
    if (entry)
        gc_table_remove(&weak.links[length], entry);
    gc_unlock();
    return entry != NULL;
}

void gc_visit_weak(void (*visit)(const void *object, void *const *link))
{
    FOR_EACH_ENTRY(entry, weak.finalizers)
        visit((const void *)reveal(entry->key), NULL);
    for (size_t length = 0; length < GC_LINK_LENGTHS; length++)
        FOR_EACH_ENTRY(entry, weak.links[length])
            visit((const void *)reveal(entry->target), (void *const *)reveal(entry->key));
}

bool gc_has_finalizers(void)
{
    return weak.finalizers.count;
}

bool gc_has_links(enum gc_link_length length)
{
    return weak.links[length].count;
}

static bool exclude_link(struct gc_entry *entry)
{
    const struct range link = range_of(reveal(entry->key), sizeof(void *));
    const struct span *span = span_at(link.start);
    if (span && space_is_malloc(span->space) && !gc_roots_overlap(link))
        exclusions_add(link);
    return true;
}

void gc_exclude_links(void)
{
    for (size_t length = 0; length < GC_LINK_LENGTHS; length++)
        gc_table_filter(&weak.links[length], exclude_link);
}

static bool is_freed(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    return heap_has(address) && (!cell.span || !cell_is_allocated(cell));
}

static bool is_dead(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    return cell.span && gc_dead_cells(cell.span, cell.index / 64) & cell_bit(cell);
}

/* An object that became fresh in a pause that then broke may have died before the one that held. The sweep will spare
 * it, but not what it points to. If a link or a finalizer can bring it back, it must be traced. */
static void trace_if_spared(uintptr_t address)
{
    if (!is_dead(address))
        marker_mark(markers_leader(), address);
}

static bool trace_target_if_spared(struct gc_entry *entry)
{
    trace_if_spared(reveal(entry->target));
    return true;
}

bool gc_secure_link_targets(void)
{
    for (size_t length = 0; length < GC_LINK_LENGTHS; length++)
        gc_table_filter(&weak.links[length], trace_target_if_spared);
    return gc_drain();
}

static bool mark_target(struct gc_entry *entry)
{
    marker_mark(markers_leader(), reveal(entry->target));
    return true;
}

static bool mark_finalizable(struct gc_entry *entry)
{
    marker_mark(markers_leader(), reveal(entry->key));
    return true;
}

bool gc_mark_revivable(void)
{
    for (size_t length = 0; length < GC_LINK_LENGTHS; length++)
        gc_table_filter(&weak.links[length], mark_target);
    gc_table_filter(&weak.finalizers, mark_finalizable);
    return gc_drain();
}

static bool clear_if_dead(struct gc_entry *entry)
{
    const uintptr_t link = reveal(entry->key), target = reveal(entry->target);
    if (is_freed(link))
        return false;
    if (!is_dead(target) && !is_freed(target))
        return true;
    *(void **)link = NULL;
    return false;
}

void gc_clear_links(enum gc_link_length length)
{
    gc_table_filter(&weak.links[length], clear_if_dead);
}

static bool lies_in_living_memory(struct gc_entry *entry)
{
    return !is_dead(reveal(entry->key));
}

void gc_drop_dead_links(void)
{
    for (size_t length = 0; length < GC_LINK_LENGTHS; length++)
        gc_table_filter(&weak.links[length], lies_in_living_memory);
}

static bool hold_back_referents(struct gc_entry *entry)
{
    const uintptr_t object = reveal(entry->key);
    trace_if_spared(object);
    if (entry->order != GC_ORDER_NONE && is_dead(object))
        gc_mark_referents(cell_known_at(object), entry->order == GC_ORDER_IGNORE_SELF);
    return !is_freed(object);
}

/* Marking only queues what the object points to, so it changes nothing for the other entries until the next drain. */
static bool keep_unless_dead(struct gc_entry *entry)
{
    if (!is_dead(reveal(entry->key)))
        return true;
    marker_mark(markers_leader(), reveal(entry->key));
    return !make_ready(entry);
}

static bool keep_unless_dead_and_eager(struct gc_entry *entry)
{
    return entry->order == GC_ORDER_UNREACHABLE || keep_unless_dead(entry);
}

bool gc_select_finalizers(void)
{
    static bool (*const passes[])(struct gc_entry *) = {hold_back_referents, keep_unless_dead_and_eager,
                                                        keep_unless_dead};
    for (size_t i = 0; i < COUNT_OF(passes) && weak.finalizers.count; i++) {
        gc_table_filter(&weak.finalizers, passes[i]);
        /* An overflow is made up for from marked cells, which the objects of the first pass are not. */
        if ((i == 0 && atomic_load(&marking.overflowed)) || !gc_drain())
            return false;
    }
    /* Each cycle goes over those that stay, so the new ones must be in proportion to be worth another. */
    gc_discount_finalizers(weak.finalizers.count);
    return true;
}
