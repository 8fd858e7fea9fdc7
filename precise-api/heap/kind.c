#include "precise-api/heap/kind.h"

#include "core/heap/heap.h"

#include <string.h>

#define WORD sizeof(uintptr_t)

struct kind table_kind = {.name = "table", .internal = true};

static void add_to_shapes(struct shapes *shapes, const struct layout *layout, size_t start)
{
    FOR_EACH_FIELD(field, layout) {
        const size_t first = (start + field->offset) / WORD;
        if (field->holds == RTGC_WEAK)
            continue;
        if (first + field->count > SHAPE_WORDS) {
            shapes->slots |= SHAPE_COMPLEX;
            return;
        }
        shapes->slots |= low_bits(field->count) << first;
        shapes->values |= field->holds == RTGC_VALUE ? low_bits(field->count) << first : 0;
    }
}

struct shapes kind_shapes(const struct kind *kind, size_t cell_bytes)
{
    struct shapes shapes = {kind->trace || kind_has_callback(kind) ? SHAPE_COMPLEX : 0, 0};
    add_to_shapes(&shapes, &kind->head, 0);
    const size_t elements = layout_is_traced(&kind->element) ? kind_capacity(kind, cell_bytes) : 0;
    for (size_t i = 0; i < elements && !(shapes.slots & SHAPE_COMPLEX); i++)
        add_to_shapes(&shapes, &kind->element, kind->head.bytes + i * kind->element.bytes);
    if (shapes.slots & SHAPE_COMPLEX)
        return (struct shapes){SHAPE_COMPLEX, 0};
    return (struct shapes){shapes.slots | (shapes.values ? SHAPE_TAGGED : 0), shapes.values};
}

cell_shape kind_shape(const struct kind *kind, size_t cell_bytes)
{
    const struct shapes shapes = kind_shapes(kind, cell_bytes);
    return shapes.values ? SHAPE_COMPLEX : shapes.slots;
}

bool layout_has(const struct layout *layout, rtgc_slot_kind holds)
{
    FOR_EACH_FIELD(field, layout)
        if (field->holds == holds)
            return true;
    return false;
}

const struct field *kind_field_at(const struct kind *kind, size_t offset)
{
    const bool in_tail = kind->element.bytes && offset >= kind->head.bytes;
    if (in_tail)
        offset = (offset - kind->head.bytes) % kind->element.bytes;
    FOR_EACH_FIELD(field, in_tail ? &kind->element : &kind->head)
        if (offset - field->offset < field->count * WORD)
            return field;
    return NULL;
}

static bool layouts_match(const struct layout *a, const struct layout *b)
{
    bool same = a->bytes == b->bytes && a->count == b->count && a->trace == b->trace;
    for (size_t i = 0; same && i < a->count; i++)
        same = a->fields[i].offset == b->fields[i].offset && a->fields[i].count == b->fields[i].count &&
               a->fields[i].holds == b->fields[i].holds;
    return same;
}

bool kinds_match(const struct kind *a, const struct kind *b)
{
    return a->type.size_ == b->type.size_ && a->movable == b->movable && a->alignment == b->alignment &&
           layouts_match(&a->head, &b->head) && layouts_match(&a->element, &b->element) &&
           strcmp(a->name, b->name) == 0;
}

static size_t name_bytes(const char *name)
{
    return name ? strlen(name) + 1 : 0;
}

static const char *copy_name(char **room, const char *name)
{
    const size_t bytes = name_bytes(name);
    *room += bytes;
    return name ? memcpy(*room - bytes, name, bytes) : NULL;
}

static size_t layout_text_bytes(const struct layout *layout)
{
    size_t bytes = 0;
    FOR_EACH_FIELD(field, layout)
        bytes += name_bytes(field->name);
    return bytes;
}

static void copy_fields(struct layout *layout, struct field *to, char **room)
{
    for (size_t i = 0; i < layout->count; i++) {
        to[i] = layout->fields[i];
        to[i].name = copy_name(room, to[i].name);
    }
    layout->fields = to;
}

/* The kind has its own copy of everything, because the type may be in a plug-in that its objects outlive. */
struct kind *kind_copy(const struct kind *draft)
{
    const size_t count = draft->head.count + draft->element.count;
    const size_t text = name_bytes(draft->name) + layout_text_bytes(&draft->head) + layout_text_bytes(&draft->element);
    struct kind *kind = store_take(&heap.metadata, sizeof *kind + count * sizeof(struct field) + text);
    if (!kind)
        return NULL;
    memcpy(kind, draft, sizeof *kind);
    struct field *fields = (struct field *)(kind + 1);
    char *room = (char *)(fields + count);
    copy_fields(&kind->head, fields, &room);
    copy_fields(&kind->element, fields + draft->head.count, &room);
    kind->name = kind->type.name_ = copy_name(&room, draft->name);
    kind->type.run_ = &kind->run;
    kind->has_weak_slots = layout_has(&kind->head, RTGC_WEAK) || layout_has(&kind->element, RTGC_WEAK);
    return kind;
}
