#include "precise-api/heap/bin.h"

#include "core/heap/heap.h"
#include "core/os/message.h"

struct bins bins;

static struct bin *add_bin(struct kind *kind, size_t cell_bytes, bool of_type)
{
    struct bin *bin = store_take(&heap.metadata, sizeof *bin);
    if (!bin)
        return NULL;
    bin->kind = kind;
    bin->cell_bytes = cell_bytes;
    bin->slab_bytes =
        cell_bytes < LARGEST_CELL ? size_classes[size_class_above(cell_bytes - 1)].blocks * BLOCK_BYTES : 0;
    bin->shape = kind_shape(kind, cell_bytes);
    bin->of_type = of_type;
    bin->run = atomic_fetch_add(&bins.count, 1) + 1;
    if (bin->run >= MAX_BINS)
        die("more than %d combinations of type and size are in use", MAX_BINS - 1);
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

/* A type in a header is defined once in each file that includes it, and all of those share a bin. */
static NO_INLINE struct bin *register_type(const rtgc_type *type)
{
    if (type->alignment_ > BLOCK_BYTES)
        die("the type %s needs an alignment above %zu bytes", type->name_, BLOCK_BYTES);
    const size_t cell_bytes = rtgc_stride_(type);
    struct bin *found = NULL;
    FOR_EACH_BIN(bin)
        if (bin->of_type && bin->cell_bytes == cell_bytes && kind_describes(bin->kind, type))
            found = bin;
    if (!found) {
        struct kind *kind = kind_from(type);
        found = kind ? add_bin(kind, cell_bytes, true) : NULL;
    }
    if (found)
        __atomic_store_n(type->run_, found->run, __ATOMIC_RELEASE);
    return found;
}

struct bin *type_bin(const rtgc_type *type)
{
    const uint32_t run = __atomic_load_n(type->run_, __ATOMIC_ACQUIRE);
    return likely(run) ? load_relaxed(&bins.by_run[run]) : register_type(type);
}
