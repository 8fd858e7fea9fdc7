#include "precise-api/heap/bin.h"

#include "core/heap/heap.h"
#include "core/os/message.h"
#include "precise-api/heap/draft.h"

struct bins bins;

static struct bin *add_bin(struct kind *kind, size_t cell_bytes, bool of_type)
{
    struct bin *bin = atomic_load(&bins.count) < MAX_BINS - 1 ? store_take(&heap.metadata, sizeof *bin) : NULL;
    if (!bin)
        return NULL;
    bin->kind = kind;
    bin->cell_bytes = cell_bytes;
    bin->slab_bytes =
        cell_bytes < LARGEST_CELL ? size_classes[size_class_above(cell_bytes - 1)].blocks * BLOCK_BYTES : 0;
    const struct shapes shapes = kind_shapes(kind, cell_bytes);
    bin->shape = shapes.slots;
    bin->value_shape = shapes.values;
    bin->of_type = of_type;
    bin->run = atomic_fetch_add(&bins.count, 1) + 1;
    if (bin->run >= MAX_BINS)
        return NULL;
    if (of_type)
        kind->run = bin->run;
    atomic_store(&bins.by_run[bin->run], bin);
    return bin;
}

struct bin *bin_create(struct kind *kind, size_t cell_bytes)
{
    return add_bin(kind, cell_bytes, false);
}

struct bin *kind_bin(struct kind *kind, size_t bytes)
{
    const unsigned class = size_class_above(excess(bytes, 1));
    struct bin *bin = atomic_load(&kind->by_class[class]);
    if (likely(bin))
        return bin;
    struct bin *made = bin_create(kind, align_up(size_classes[class].cell_bytes, max_of(kind->alignment, 1)));
    return atomic_compare_exchange_strong(&kind->by_class[class], &bin, made) ? made : bin;
}

static struct bin *first_bin_like(const struct kind *draft)
{
    FOR_EACH_BIN(bin)
        if (bin->of_type && kinds_match(bin->kind, draft))
            return bin;
    return NULL;
}

/* A type in a header is defined once in each file that includes it, and all of those share a bin. Threads that race may
 * still make two. */
struct bin *draft_bin(const struct kind *draft)
{
    struct bin *found = first_bin_like(draft);
    if (found || atomic_load(&bins.count) >= MAX_BINS - 1)
        return found;
    struct kind *kind = kind_copy(draft);
    return kind ? add_bin(kind, rtgc_stride_(&draft->type), true) : NULL;
}

static NO_INLINE struct bin *register_type(const rtgc_type *type)
{
    struct kind draft;
    struct field room[MOST_LISTED_FIELDS];
    if (type->alignment_ > BLOCK_BYTES)
        die("the type %s needs an alignment above %zu bytes", type->name_, BLOCK_BYTES);
    if (!draft_of_type(&draft, type, room))
        die("the type %s has a slot that is not aligned", type->name_);
    struct bin *found = draft_bin(&draft);
    if (found)
        __atomic_store_n(type->run_, found->run, __ATOMIC_RELEASE);
    return found;
}

struct bin *type_bin(const rtgc_type *type)
{
    const uint32_t run = __atomic_load_n(type->run_, __ATOMIC_ACQUIRE);
    return likely(run) ? load_relaxed(&bins.by_run[run]) : register_type(type);
}
