#include "precise-api/kind.h"

#include "core/os/message.h"
#include "precise-api/cycle.h"

#include <string.h>

#define WORD sizeof(uintptr_t)

struct bins bins;
struct kind table_kind = {.name = "table"};

cell_shape kind_shape(const struct kind *kind, size_t cell_bytes)
{
    const size_t most_words = lowest_bit(SHAPE_COMPLEX);
    if (kind->trace || (kind->has_tail && cell_bytes / WORD > most_words))
        return SHAPE_COMPLEX;
    cell_shape shape = kind->has_tail ? low_bits(cell_bytes / WORD) & ~low_bits(kind->tail / WORD) : 0;
    for (const rtgc_field_ *field = kind->fields; field && field->name; field++) {
        if (field->offset / WORD + field->count > most_words)
            return SHAPE_COMPLEX;
        shape |= low_bits(field->count) << field->offset / WORD;
    }
    return shape;
}

const rtgc_field_ *kind_field_at(const struct kind *kind, size_t offset)
{
    for (const rtgc_field_ *field = kind->fields; field && field->name; field++)
        if (offset - field->offset < field->count * WORD)
            return field;
    return NULL;
}

static struct bin *add_bin(struct kind *kind, size_t cell_bytes, bool of_type)
{
    struct bin *bin = precise_start() ? store_take(&heap.metadata, sizeof *bin) : NULL;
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
    if (likely(bin) || !precise_start())
        return bin;
    struct bin *made = bin_create(kind, align_up(size_classes[class].cell_bytes, max_of(kind->alignment, 1)));
    return atomic_compare_exchange_strong(&kind->by_class[class], &bin, made) ? made : bin;
}

static bool describes(const struct kind *kind, const rtgc_type *type)
{
    if (strcmp(kind->name, type->name_) != 0 || kind->movable != !!(type->flags_ & RTGC_MOVABLE_) ||
        kind->has_tail != !!(type->flags_ & RTGC_VECTOR_) || kind->tail != type->tail_ ||
        kind->alignment != type->alignment_)
        return false;
    const rtgc_field_ *ours = kind->fields, *theirs = type->fields_;
    for (; ours->name && theirs->name; ours++, theirs++)
        if (ours->offset != theirs->offset || ours->count != theirs->count)
            return false;
    return !ours->name && !theirs->name;
}

static const char *copy_name(char **room, const char *name)
{
    const size_t bytes = strlen(name) + 1;
    *room += bytes;
    return memcpy(*room - bytes, name, bytes);
}

/* The kind has its own copy of everything, because the type may be in a plug-in that its objects outlive. */
static struct kind *kind_from(const rtgc_type *type)
{
    size_t count = 0, text = strlen(type->name_) + 1;
    for (; type->fields_[count].name; count++)
        text += strlen(type->fields_[count].name) + 1;
    struct kind *kind = store_take(&heap.metadata, sizeof *kind + (count + 1) * sizeof(rtgc_field_) + text);
    if (!kind)
        return NULL;
    rtgc_field_ *fields = (rtgc_field_ *)(kind + 1);
    char *room = (char *)(fields + count + 1);
    for (size_t i = 0; i < count; i++) {
        fields[i] = type->fields_[i];
        fields[i].name = copy_name(&room, fields[i].name);
    }
    kind->name = copy_name(&room, type->name_);
    kind->fields = fields;
    kind->has_tail = type->flags_ & RTGC_VECTOR_;
    kind->movable = type->flags_ & RTGC_MOVABLE_;
    kind->tail = type->tail_;
    kind->alignment = type->alignment_;
    return kind;
}

/* A type in a header is defined once in each file that includes it, and all of those share a bin. */
static NO_INLINE struct bin *register_type(const rtgc_type *type)
{
    if (type->alignment_ > BLOCK_BYTES)
        die("the type %s needs an alignment above %zu bytes", type->name_, BLOCK_BYTES);
    const size_t cell_bytes = rtgc_stride_(type);
    struct bin *found = NULL;
    FOR_EACH_BIN(bin)
        if (bin->of_type && bin->cell_bytes == cell_bytes && describes(bin->kind, type))
            found = bin;
    if (!found) {
        struct kind *kind = precise_start() ? kind_from(type) : NULL;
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
