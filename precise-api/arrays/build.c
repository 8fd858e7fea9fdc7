#include "precise-api/arrays/build.h"

#include "core/base/settings.h"
#include "core/os/limits.h"
#include "core/os/message.h"
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/arrays/fragments.h"
#include "precise-api/arrays/spines.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/heap/phase.h"

#include <errno.h>
#include <string.h>

/* Fragments that are zeroed and added to a spine at a time, which bounds how long a handshake is put off. */
#define BATCH_FRAGMENTS ((size_t)64)
/* What a thread that waits at the limit asks others to leave: a slab for the widest leaf, and its surcharge. */
#define RESERVED_BYTES (3 * BLOCK_BYTES)
/* After this many cycles in which others found fragments and it did not, what a thread lacks is room for a spine. */
#define MOST_LOSSES 1000

/* A fragment's share of a block, with its tag, its spine entries and the records of its slab, rounded up. It is
 * published, so the sum may only fall. */
#define FRAGMENT_COST ((size_t)283)
/* What the core and precise mode record about a slab, besides the states. */
#define RECORD_BYTES                                                                                   \
    (align_up(sizeof(struct span) + sizeof(struct cell_bits) + sizeof(struct cold_bits), CACHE_LINE) + \
     sizeof(struct slab))

struct shape {
    size_t element_bytes, length;
    bool references;
};

struct builder {
    struct thread *thread;
    struct shape shape;
    struct array *array; /* NULL until it has a sentinel */
    bool has_waited;     /* at the heap limit, for its present step */
};

static bool is_possible(struct shape shape)
{
    return shape.element_bytes - 1 < RTGC_ARRAY_MAX_ELEMENT && shape.length < HEAP_CAPACITY / shape.element_bytes;
}

static size_t leaf_elements(struct shape shape)
{
    return max_of(FRAGMENT_BYTES / shape.element_bytes, 1);
}

static size_t leaf_fragments(struct shape shape)
{
    return divide_up(shape.element_bytes, FRAGMENT_BYTES);
}

static size_t whole_bytes(struct shape shape)
{
    return contiguous_bytes(shape.element_bytes * shape.length);
}

static bool fits_in_sentinel(struct shape shape)
{
    return SHORT_HEADER_BYTES + shape.element_bytes * shape.length <= FRAGMENT_BYTES;
}

static bool is_short(struct shape shape)
{
    return fits_in_sentinel(shape) && whole_bytes(shape) > FRAGMENT_BYTES;
}

/* Of a fragmented array; 0 if it has no tail. One whose spine is not inline would save little by it, and has none. */
static size_t tail_bytes(struct shape shape)
{
    const size_t leaves = divide_up(shape.length, leaf_elements(shape));
    const size_t bytes = (shape.length - (leaves - 1) * leaf_elements(shape)) * shape.element_bytes;
    return RTGC_ARRAY_HEADER_ + leaves * sizeof(uintptr_t) + bytes <= FRAGMENT_BYTES ? bytes : 0;
}

static void describe(struct array *array, struct shape shape)
{
    array->header.length_ = shape.length;
    array->header.element_bytes_ = (uint32_t)shape.element_bytes;
    array->header.references_ = shape.references;
    array->header.worst_ = settings.arrays == ARRAYS_WORST;
}

static void describe_contiguous(struct array *array, struct shape shape)
{
    describe(array, shape);
    const size_t inline_length = array->header.worst_ ? 0 : shape.length;
    if (is_short(shape)) {
        array->header.reciprocal_ = sentinel_end_less(array, array_payload_bytes(array));
        array->header.spine_ = &array->header.reciprocal_;
        array->header.packed_length_ = inline_length;
    } else {
        array->header.direct_length_ = inline_length;
    }
}

/* Zeroes the run and gives it to the array. */
static void prepare(struct fragment_run run, const struct array *owner)
{
    memset((void *)run_address(run), 0, run.count * FRAGMENT_BYTES);
    struct fragment_tag *tags = fragment_tags(run.slab) + run.first;
    for (size_t i = 0; i < run.count; i++)
        tags[i] = (struct fragment_tag){fragment_place((uintptr_t)owner), ROLE_PLAIN};
}

/* The first handshake of a cycle must not come between reading which colour is black and having the array in hand. */
static void publish(struct thread *self, struct fragment_run run, int32_t role)
{
    const uintptr_t sentinel = run_address(run);
    fragment_tags(run.slab)[run.first].role = role;
    ragged_defer(self);
    fragments_grant(run);
    keep_visible(sentinel);
    ragged_allow(self);
    fragments_release(run);
}

/* Too long for a run, and so long that rounding up to blocks costs less than the tags and spine would. */
static struct array *new_large(const struct builder *builder)
{
    const struct shape shape = builder->shape;
    const size_t bytes = align_up(whole_bytes(shape), sizeof(uintptr_t));
    struct slab *slab = shortage_create_slab(
        builder->has_waited, (struct slab_request){&large_array_kind, NULL, bytes, align_up(bytes, BLOCK_BYTES),
                                                   .shape = shape.references ? SHAPE_COMPLEX : 0});
    if (!slab)
        return NULL;
    struct array *array = (struct array *)slab->start;
    describe_contiguous(array, shape);
    ragged_defer(builder->thread);
    atomic_store(&slab->states[0], atomic_load(&slabs.black));
    atomic_store_explicit(&slab->held, false, memory_order_release);
    keep_visible((uintptr_t)array);
    ragged_allow(builder->thread);
    pacing_charge(bytes);
    return array;
}

static struct array *new_contiguous(const struct builder *builder)
{
    const struct shape shape = builder->shape;
    const size_t count = is_short(shape) ? 1 : divide_up(whole_bytes(shape), FRAGMENT_BYTES);
    if (count > LONGEST_RUN)
        return new_large(builder);
    const struct fragment_run run = fragments_find(count, count, builder->has_waited);
    if (!run.slab)
        return NULL;
    struct array *array = (struct array *)run_address(run);
    prepare(run, array);
    describe_contiguous(array, shape);
    publish(builder->thread, run, ROLE_SENTINEL);
    pacing_charge(count * FRAGMENT_BYTES);
    return array;
}

/* A fragmented array with no leaves yet. */
static struct array *new_sentinel(const struct builder *builder)
{
    const struct shape shape = builder->shape;
    const struct fragment_run run = fragments_find(1, 1, builder->has_waited);
    if (!run.slab)
        return NULL;
    struct array *array = (struct array *)run_address(run);
    prepare(run, array);
    describe(array, shape);
    array->leaf_elements = (uint16_t)leaf_elements(shape);
    array->leaf_fragments = (uint16_t)leaf_fragments(shape);
    array->tail_bytes = (uint16_t)tail_bytes(shape);
    array->header.reciprocal_ = UINT64_MAX / leaf_offset(array, 1) + 1;
    array->header.packed_length_ = leaf_offset(array, 1) == FRAGMENT_BYTES && !array->header.worst_ ? shape.length : 0;
    if (array_leaves(array) <= INLINE_LEAVES) {
        array->header.spine_ = array->inline_spine;
        publish(builder->thread, run, ROLE_SENTINEL);
        return array;
    }
    const spine_pin pin = spines_pin();
    uintptr_t *spine = array->header.spine_ = spine_take(array_leaves(array));
    store_relaxed(&array->replica, spine);
    if (spine)
        publish(builder->thread, run, ROLE_SPINE_OWNER);
    else
        fragments_release(run);
    spines_unpin(pin);
    return spine ? array : NULL;
}

/* Adds some of the missing leaves. False if there is no memory for one. */
static bool add_leaves(const struct builder *builder)
{
    struct array *array = builder->array;
    const size_t built = load_relaxed(&array->built), width = array->leaf_fragments;
    const size_t batch = settings.arrays == ARRAYS_WORST ? 1 : divide_up(BATCH_FRAGMENTS, width);
    struct fragment_run run =
        fragments_find(width, min_of(batch, array_outer_leaves(array) - built) * width, builder->has_waited);
    if (!run.slab)
        return false;
    const size_t count = run.count / width;
    run.count = count * width;
    prepare(run, array);
    for (size_t leaf = align_up(built, GROUP_LEAVES); leaf < built + count; leaf += GROUP_LEAVES)
        fragment_tags(run.slab)[run.first + (leaf - built) * width].role = (int32_t)(leaf / GROUP_LEAVES);
    ragged_defer(builder->thread);
    fragments_grant(run);
    spine_append(array, run_address(run), count);
    if (array->tail_bytes && built + count == array_outer_leaves(array))
        spine_append(array, sentinel_end_less(array, array->tail_bytes), 1);
    ragged_allow(builder->thread);
    fragments_release(run);
    pacing_charge((run.count + (built == 0)) * FRAGMENT_BYTES);
    return true;
}

/* The worst case pays for a search for a run and then goes without it. */
static void search_in_vain(const struct builder *builder)
{
    const size_t count = min_of(divide_up(whole_bytes(builder->shape), FRAGMENT_BYTES), BATCH_FRAGMENTS);
    const struct fragment_run run = fragments_find(count, count, builder->has_waited);
    if (run.slab)
        fragments_release(run);
}

/* The whole array if it can be contiguous, and otherwise its sentinel. Never collects. */
static struct array *begin(const struct builder *builder)
{
    const struct shape shape = builder->shape;
    if (fits_in_sentinel(shape))
        return new_contiguous(builder);
    if (settings.arrays == ARRAYS_WORST)
        search_in_vain(builder);
    struct array *array = settings.arrays == ARRAYS_CONTIGUOUS ? new_contiguous(builder) : NULL;
    return array ? array : new_sentinel(builder);
}

/* False if there is no memory for the next step. */
static bool advance(struct builder *builder)
{
    if (builder->array)
        return add_leaves(builder);
    builder->array = fragments_start() ? begin(builder) : NULL;
    return builder->array;
}

static NO_INLINE bool advance_at_limit(struct builder *builder)
{
    bool advanced = false;
    unsigned losses = 0;
    shortage_reserve(RESERVED_BYTES);
    for (struct shortage shortage = {0}; !advanced;) {
        const uint64_t grants = fragments_grants();
        if (!shortage_make_room(&shortage))
            break;
        builder->has_waited = shortage.waited;
        advanced = advance(builder);
        /* One fragment would have done, so there was room, and other threads were quicker. */
        if (fragments_grants() != grants && leaf_fragments(builder->shape) == 1 && ++losses < MOST_LOSSES)
            shortage.attempts = 1;
    }
    builder->has_waited = false;
    shortage_unreserve(RESERVED_BYTES);
    return advanced;
}

static bool is_built(const struct array *array)
{
    return array && (!array->leaf_fragments || load_relaxed(&array->built) == array_leaves(array));
}

static struct array *build(struct shape shape)
{
    struct builder builder = {.thread = thread_enter(), .shape = shape};
    while (!is_built(builder.array))
        if (!builder.thread || !(advance(&builder) || advance_at_limit(&builder)))
            return NULL;
    if (builder.array->leaf_fragments) {
        /* Leaves that were born black lead nowhere, and by its handshake the thread may hold nothing but an element. */
        shade((uintptr_t)builder.array);
        stat_add(&stats.fragmented_arrays, 1);
    }
    return builder.array;
}

static rtgc_array *array_new(struct shape shape)
{
    /* Leaf by leaf, the kernel would go on granting a request that it would refuse as a whole. */
    const bool could_fit =
        is_possible(shape) && whole_bytes(shape) < settings.heap_max &&
        (whole_bytes(shape) <= LONGEST_RUN * FRAGMENT_BYTES || whole_bytes(shape) <= limits_mappable());
    struct array *array = could_fit && precise_has_started() ? build(shape) : NULL;
    if (!array)
        errno = ENOMEM;
    return (rtgc_array *)array;
}

rtgc_array *data_array_new(size_t element_bytes, size_t length)
{
    if (element_bytes - 1 < RTGC_ARRAY_MAX_ELEMENT)
        return array_new((struct shape){element_bytes, length, false});
    say("rtgc_array_new: an element must have from 1 to %d bytes, not %zu", RTGC_ARRAY_MAX_ELEMENT, element_bytes);
    errno = EINVAL;
    return NULL;
}

rtgc_array *reference_array_new(size_t length)
{
    return array_new((struct shape){sizeof(void *), length, true});
}

size_t rtgc_array_bytes(size_t element_bytes, size_t length)
{
    const struct shape shape = {element_bytes, length, false};
    if (!is_possible(shape))
        return SIZE_MAX;
    if (fits_in_sentinel(shape))
        return FRAGMENT_COST;
    const size_t leaves = divide_up(length, leaf_elements(shape)) - (tail_bytes(shape) != 0);
    return FRAGMENT_COST * (1 + leaves * leaf_fragments(shape));
}

size_t space_for_object(const rtgc_type *type, size_t extra)
{
    if (extra >= HEAP_CAPACITY || !precise_has_started())
        return SIZE_MAX;
    size_t cell_bytes = extra ? type->size_ + extra + 1 : rtgc_stride_(type);
    if (extra && cell_bytes < LARGEST_CELL)
        cell_bytes = align_up(size_classes[size_class_above(cell_bytes - 1)].cell_bytes, type->alignment_);
    const size_t slab_bytes = cell_bytes < LARGEST_CELL
                                  ? size_classes[size_class_above(cell_bytes - 1)].blocks * BLOCK_BYTES
                                  : align_up(cell_bytes, BLOCK_BYTES);
    const size_t cells = slab_bytes / cell_bytes;
    size_t states = 64;
    while (states < cells)
        states *= 2;
    return divide_up(slab_bytes + slab_bytes / BLOCK_BYTES * sizeof(block_slot) + RECORD_BYTES + states, cells);
}
