/* Finding free fragments, and tracing allocated ones.
 *
 * No thread keeps a slab between allocations, so every free fragment is there for everyone. Slabs with room wait on
 * lock-free shelves, by their longest run. The sweep empties the shelves and offers its slabs unsorted. */
#include "precise-api/arrays/fragments.h"

#include "core/base/stats.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/collector/tracer.h"

#include <string.h>

/* Shelf n has slabs whose longest run is from 2^n up to 2^(n+1) fragments. */
#define SHELVES 12
#define UNSORTED SHELVES
/* Unsorted slabs that one search looks at before it takes new memory. */
#define MOST_SORTED 16

_Static_assert(LONGEST_RUN < 1 << SHELVES, "every run has a shelf");

/* Each shelf is the list of a bin, so that the sweep knows of it. Slabs belong to the unsorted one. */
static struct bin *_Atomic shelves[SHELVES + 1];
static _Alignas(CACHE_LINE) _Atomic uint64_t grants;

bool fragments_start(void)
{
    for (size_t shelf = 0; shelf <= UNSORTED && !atomic_load(&shelves[UNSORTED]); shelf++) {
        struct bin *none = NULL;
        if (!atomic_load(&shelves[shelf]))
            atomic_compare_exchange_strong(&shelves[shelf], &none, bin_create(&fragment_kind, FRAGMENT_BYTES));
        if (!atomic_load(&shelves[shelf]))
            return false;
    }
    return true;
}

static struct slab_stack *shelf_at(size_t shelf)
{
    return &load_relaxed(&shelves[shelf])->partial;
}

static size_t shelf_for(size_t count)
{
    return 63 - (size_t)__builtin_clzll(count);
}

static void shelve(struct slab *slab)
{
    size_t longest = 0;
    for (size_t first = 0, end; (first = slab_find(slab, first, CELL_FREE)) < slab->cells; first = end) {
        end = slab_find_other(slab, first, CELL_FREE);
        longest = max_of(longest, end - first);
    }
    if (longest)
        slab_push(shelf_at(shelf_for(longest)), slab);
    else /* Release: the sweep may then take the states to be its own. */
        atomic_store_explicit(&slab->held, false, memory_order_release);
}

/* The first run that is long enough. If there is none, the slab is put back. */
static bool find_in(struct slab *slab, size_t least, size_t most, struct fragment_run *run)
{
    if (!slab)
        return false;
    for (size_t first = 0, count; (first = slab_find(slab, first, CELL_FREE)) < slab->cells; first += count) {
        count = slab_count_free(slab, first, most);
        if (count >= least) {
            *run = (struct fragment_run){slab, first, count};
            return true;
        }
    }
    shelve(slab);
    return false;
}

static struct slab *new_slab(size_t fragments, bool has_waited)
{
    const size_t bytes = align_up(fragments * (FRAGMENT_BYTES + sizeof(struct fragment_tag)), BLOCK_BYTES);
    return shortage_create_slab(has_waited, (struct slab_request){&fragment_kind, load_relaxed(&shelves[UNSORTED]),
                                                                  FRAGMENT_BYTES, bytes, .shape = SHAPE_COMPLEX});
}

struct fragment_run fragments_find(size_t least, size_t most, bool has_waited)
{
    struct fragment_run run = {NULL, 0, 0};
    for (size_t shelf = shelf_for(least); shelf < SHELVES; shelf++)
        if (find_in(slab_pop(shelf_at(shelf)), least, most, &run))
            return run;
    for (size_t sorted = 0; sorted < MOST_SORTED; sorted++)
        if (find_in(slab_pop(shelf_at(UNSORTED)), least, most, &run))
            return run;
    find_in(new_slab(least, has_waited), least, most, &run);
    return run;
}

void fragments_release(struct fragment_run run)
{
    shelve(run.slab);
}

void fragments_grant(struct fragment_run run)
{
    /* Whoever finds a fragment allocated must find its tag and contents. */
    atomic_thread_fence(memory_order_release);
    memset((void *)&run.slab->states[run.first], atomic_load(&slabs.black), run.count);
    stat_add(&grants, 1);
}

uint64_t fragments_grants(void)
{
    return load_relaxed(&grants);
}

/* Tracing. Any fragment leads to its sentinel, a sentinel to group 0, and group n to groups 2n + 1 and 2n + 2, so each
 * step is short. Groups are built in order: if a head was born black in this cycle, so was all that it leads to. */

/* Marks fragments that need no tracing of their own. False if they are no longer the array's, as happens to a dead
 * array that was half swept when the process forked. */
static bool keep(struct tracer *tracer, const struct array *array, uintptr_t start, size_t count)
{
    const struct object first = object_at(start);
    if (!first.slab || first.slab->kind != &fragment_kind || first.index + count > first.slab->cells)
        return false;
    const cell_state black = load_relaxed(&slabs.black);
    for (size_t index = first.index; index < first.index + count; index++) {
        const cell_state state = object_state((struct object){first.slab, index});
        const struct fragment_tag *tag = &fragment_tags(first.slab)[index];
        if (state == CELL_FREE || tag->owner != fragment_place((uintptr_t)array))
            return false;
        if (state != black && tag->role == ROLE_PLAIN && !tracer->inspect) {
            store_relaxed(&first.slab->states[index], black);
            tracer->marked_bytes += FRAGMENT_BYTES;
        }
    }
    return true;
}

/* Spines do not move while anything is being traced. */
static uintptr_t leaf_address(const struct array *array, size_t leaf)
{
    return array_spine(array)[leaf] + leaf_offset(array, leaf);
}

/* The tail is in no group. */
static size_t grouped_leaves(const struct array *array)
{
    return min_of(atomic_load(&array->built), array_outer_leaves(array));
}

static void mark_group(struct tracer *tracer, const struct array *array, size_t group)
{
    if (group * GROUP_LEAVES < grouped_leaves(array))
        tracer_mark(tracer, leaf_address(array, group * GROUP_LEAVES));
}

static void trace_group(struct tracer *tracer, const struct array *array, size_t group)
{
    const size_t end = min_of((group + 1) * GROUP_LEAVES, grouped_leaves(array));
    for (size_t leaf = group * GROUP_LEAVES; leaf < end; leaf++) {
        const uintptr_t start = leaf_address(array, leaf);
        if (keep(tracer, array, start, array->leaf_fragments) && array->header.references_)
            tracer_visit_all(tracer, (reference_slot *)start, array->leaf_elements);
    }
    mark_group(tracer, array, 2 * group + 1);
    mark_group(tracer, array, 2 * group + 2);
}

static void trace_contiguous(struct tracer *tracer, uintptr_t cell, size_t bytes)
{
    (void)bytes;
    const struct array *array = (const struct array *)cell;
    if (array->header.references_)
        tracer_visit_all(tracer, (reference_slot *)contiguous_elements(array), array->header.length_);
}

static void trace_sentinel(struct tracer *tracer, const struct array *array)
{
    const size_t bytes = array_is_short(array) ? FRAGMENT_BYTES : contiguous_bytes(array_payload_bytes(array));
    if (array->leaf_fragments) {
        if (array->header.references_)
            tracer_visit_all(tracer, (reference_slot *)sentinel_end_less(array, array->tail_bytes),
                             array->tail_bytes / sizeof(reference_slot));
        mark_group(tracer, array, 0);
    } else if (keep(tracer, array, (uintptr_t)array, divide_up(bytes, FRAGMENT_BYTES))) {
        trace_contiguous(tracer, (uintptr_t)array, bytes);
    }
}

/* NULL if there is no allocated fragment there. */
static const struct fragment_tag *tag_at(uintptr_t address)
{
    const struct object object = object_at(address);
    return object_state(object) != CELL_FREE && object.slab->kind == &fragment_kind
               ? &fragment_tags(object.slab)[object.index]
               : NULL;
}

static void trace_fragment(struct tracer *tracer, uintptr_t cell, size_t bytes)
{
    (void)bytes;
    const struct fragment_tag *tag = tag_at(cell);
    const uintptr_t sentinel = tag ? heap.base + tag->owner * FRAGMENT_BYTES : 0;
    const struct fragment_tag *sentinel_tag = tag_at(sentinel);
    /* The sentinel may be gone; see keep. */
    if (!tag || !sentinel_tag || sentinel_tag->owner != tag->owner)
        return;
    if (sentinel == cell) {
        trace_sentinel(tracer, (const struct array *)sentinel);
        return;
    }
    tracer_mark(tracer, sentinel);
    if (tag->role >= 0)
        trace_group(tracer, (const struct array *)sentinel, (size_t)tag->role);
}

/* Each fragment pays in advance for an entry in both of the spines' spaces. */
struct kind fragment_kind = {.name = "array",
                             .trace = trace_fragment,
                             .side_bytes = sizeof(struct fragment_tag),
                             .surcharge = 2 * sizeof(uintptr_t)};

struct kind large_array_kind = {.name = "array", .trace = trace_contiguous};
