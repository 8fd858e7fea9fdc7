#include "precise-api/heap/draft.h"

#include "core/heap/heap.h"

#define WORD sizeof(uintptr_t)

static bool slots_fit(const struct layout *layout)
{
    FOR_EACH_FIELD(field, layout)
        if (field->holds > RTGC_WEAK || field->offset % WORD || field->offset > layout->bytes ||
            field->count > (layout->bytes - field->offset) / WORD)
            return false;
    return true;
}

static bool is_sound(const struct kind *draft)
{
    const bool weak = layout_has(&draft->head, RTGC_WEAK) || layout_has(&draft->element, RTGC_WEAK);
    return count_bits(draft->alignment) == 1 && draft->alignment <= BLOCK_BYTES && slots_fit(&draft->head) &&
           slots_fit(&draft->element) && !(draft->element.count && (draft->head.bytes | draft->element.bytes) % WORD) &&
           !(draft->element.trace && !draft->element.bytes) && !(draft->movable && (weak || kind_has_callback(draft)));
}

/* Lists those of the type's fields that start in the layout, which is at `start`. */
static void take_fields(struct layout *layout, size_t start, const rtgc_type *type, struct field *room)
{
    layout->fields = room;
    for (const rtgc_field_ *field = type->fields_; field->name; field++)
        if (field->offset - start < layout->bytes)
            room[layout->count++] =
                (struct field){field->name, field->offset - start, field->count & low_bits(RTGC_FIELD_KIND_),
                               (rtgc_slot_kind)(field->count >> RTGC_FIELD_KIND_)};
}

bool draft_of_type(struct kind *draft, const rtgc_type *type, struct field room[static MOST_LISTED_FIELDS])
{
    const bool has_tail = type->flags_ & RTGC_VECTOR_;
    *draft = (struct kind){.name = type->name_,
                           .head.bytes = has_tail ? type->tail_ : type->size_,
                           .element.bytes = type->flags_ >> RTGC_VECTOR_STRUCT_,
                           .movable = type->flags_ & RTGC_MOVABLE_,
                           .alignment = type->alignment_,
                           .type = *type};
    draft->type.fields_ = NULL;
    take_fields(&draft->head, 0, type, room);
    room += draft->head.count;
    if (draft->element.bytes) {
        take_fields(&draft->element, type->tail_, type, room);
    } else if (has_tail) {
        *room = (struct field){NULL, 0, 1, (rtgc_slot_kind)(type->flags_ >> RTGC_VECTOR_KIND_ & 3)};
        draft->element = (struct layout){WORD, room, 1, NULL};
    }
    return is_sound(draft);
}

static bool take_rows(struct layout *layout, const rtgc_layout *spec, struct field *room, size_t most)
{
    *layout = (struct layout){spec->size, room, 0, spec->trace};
    if (spec->size >= HEAP_CAPACITY || (spec->row_count && !spec->rows))
        return false;
    for (size_t i = 0, end = 0; i < spec->row_count; i++) {
        const rtgc_slots row = spec->rows[i];
        if (row.offset < end || row.offset > spec->size || row.count > spec->size)
            return false;
        if (layout->count && row.offset == end && room[layout->count - 1].holds == row.kind)
            room[layout->count - 1].count += row.count;
        else if (layout->count < most)
            room[layout->count++] = (struct field){NULL, row.offset, row.count, row.kind};
        else
            return false;
        end = row.offset + row.count * WORD;
    }
    return true;
}

bool draft_of_spec(struct kind *draft, const rtgc_type_spec *spec, struct field room[static RTGC_MAX_ROWS])
{
    if (!spec || !spec->name || spec->element.size >> (32 - RTGC_VECTOR_STRUCT_))
        return false;
    *draft = (struct kind){
        .name = spec->name, .movable = spec->movable, .alignment = spec->alignment ? spec->alignment : WORD};
    if (!take_rows(&draft->head, &spec->head, room, RTGC_MAX_ROWS) ||
        !take_rows(&draft->element, &spec->element, room + draft->head.count, RTGC_MAX_ROWS - draft->head.count) ||
        !is_sound(draft))
        return false;
    draft->type =
        (rtgc_type){.size_ = align_up(max_of(spec->head.size, 1), draft->alignment),
                    .alignment_ = (uint32_t)draft->alignment,
                    .flags_ = (spec->movable ? RTGC_MOVABLE_ : 0U) | (spec->element.size ? RTGC_VECTOR_ : 0U) |
                              (uint32_t)spec->element.size << RTGC_VECTOR_STRUCT_,
                    .tail_ = spec->element.size ? spec->head.size : 0};
    return true;
}
