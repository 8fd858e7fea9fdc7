#include "precise-api/heap/kind.h"

#include "core/heap/heap.h"

#include <string.h>

#define WORD sizeof(uintptr_t)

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

bool kind_describes(const struct kind *kind, const rtgc_type *type)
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
struct kind *kind_from(const rtgc_type *type)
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
