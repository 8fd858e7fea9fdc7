#include "compat/libgc/collector/kinds.h"

#include "core/os/pages.h"

#define WORD_BYTES sizeof(uint64_t)
#define SHORT_BITMAP_WORDS 62
#define FIRST_WORD_BIT 0x8000000000000000U
#define PROCEDURE_NUMBERS (GC_PROCEDURES + 1)
/* gc_mark.h's GC_INDIR_PER_OBJ_BIAS. */
#define INDIRECT_BIAS 16

/* A label has the tag GC_BY_OBJECT, these flags, the kind and a size. */
enum { LABEL_DOOMED = 4, LABEL_KIND_SHIFT = 8, LABEL_SIZE_SHIFT = 16 };

#define LONG_BITMAPS_CAPACITY GIB
#define FOREIGN_SLOT_BITS 8

static struct {
    struct gc_kind_rule rules[GC_MOST_KINDS];
    _Atomic unsigned count;
    struct region long_bitmaps; /* each is its length in words of the object, and then its bits */
    _Atomic size_t long_bitmap_words;
} kinds = {.count = GC_KIND_FIRST_CUSTOM};

/* Each is filled once in a cycle, by whichever marker claims its address. */
static struct foreign_slot {
    _Atomic uintptr_t address;
    _Atomic bool filled;
    gc_descriptor descriptor;
} foreign[1 << FOREIGN_SLOT_BITS];

static enum gc_descriptor_tag tag_of(gc_descriptor descriptor)
{
    return (enum gc_descriptor_tag)(descriptor % GC_DESCRIPTOR_TAGS);
}

static uint64_t read_word(uintptr_t address)
{
    uint64_t word;
    __builtin_memcpy(&word, (const void *)address, sizeof word);
    return word;
}

static uint64_t label(enum gc_kind kind, size_t bytes)
{
    return bytes << LABEL_SIZE_SHIFT | (uint64_t)kind << LABEL_KIND_SHIFT | GC_BY_OBJECT;
}

struct gc_trailer gc_trailer_of_kind(enum gc_kind kind, size_t object_bytes)
{
    return (struct gc_trailer){0, label(kind, object_bytes), WORD_BYTES};
}

struct gc_trailer gc_trailer_of_type(gc_descriptor descriptor, size_t element_bytes)
{
    if (!element_bytes && tag_of(descriptor) != GC_BY_OBJECT)
        return (struct gc_trailer){0, descriptor, WORD_BYTES};
    return (struct gc_trailer){descriptor, label(GC_KIND_TYPED, element_bytes), 2 * WORD_BYTES};
}

struct gc_description gc_description_of(struct range cell)
{
    const uint64_t last = read_word(cell.end - WORD_BYTES);
    struct gc_description object = {GC_KIND_TYPED, {cell.start, cell.end - WORD_BYTES}, last, 0, false};
    if (tag_of(last) != GC_BY_OBJECT)
        return object;
    object.kind = (enum gc_kind)((last >> LABEL_KIND_SHIFT) % GC_MOST_KINDS);
    const size_t bytes = last >> LABEL_SIZE_SHIFT;
    if (object.kind == GC_KIND_TYPED) {
        object.body.end -= WORD_BYTES;
        object.descriptor = read_word(object.body.end);
        object.element_bytes = bytes;
    } else {
        const struct gc_kind_rule rule = kinds.rules[object.kind];
        object.body.end = min_of(object.body.end, cell.start + bytes);
        object.descriptor = rule.base + (rule.adds_size ? bytes : 0);
        object.is_doomed = last & LABEL_DOOMED;
    }
    return object;
}

void gc_set_doomed(struct range cell, bool doomed)
{
    uint64_t *last = (uint64_t *)cell.end - 1;
    *last = doomed ? *last | LABEL_DOOMED : *last & ~(uint64_t)LABEL_DOOMED;
}

enum gc_kind gc_add_kind(struct gc_kind_rule rule)
{
    const unsigned kind = load_relaxed(&kinds.count);
    if (kind < GC_MOST_KINDS) {
        kinds.rules[kind] = rule;
        atomic_store(&kinds.count, kind + 1);
    }
    return (enum gc_kind)kind;
}

bool gc_has_kind(enum gc_kind kind)
{
    return kind != GC_KIND_TYPED && (unsigned)kind < load_relaxed(&kinds.count);
}

static bool has_bit(const uint64_t *bitmap, size_t index)
{
    return bitmap[index / 64] >> index % 64 & 1;
}

static gc_descriptor store_long_bitmap(const uint64_t *bitmap, size_t words)
{
    const size_t first = load_relaxed(&kinds.long_bitmap_words), length = (words + 63) / 64;
    region_open(&kinds.long_bitmaps, LONG_BITMAPS_CAPACITY);
    if (!region_ensure(&kinds.long_bitmaps, (first + 1 + length) * WORD_BYTES))
        return words * WORD_BYTES;
    uint64_t *stored = (uint64_t *)kinds.long_bitmaps.start + first;
    stored[0] = words;
    for (size_t i = 0; i < length; i++)
        stored[1 + i] = bitmap[i] & low_bits(words - i * 64);
    atomic_store(&kinds.long_bitmap_words, first + 1 + length);
    return (first * PROCEDURE_NUMBERS + GC_PROCEDURES) * GC_DESCRIPTOR_TAGS + GC_BY_PROCEDURE;
}

gc_descriptor gc_make_descriptor(const uint64_t *bitmap, size_t words)
{
    while (words && !has_bit(bitmap, words - 1))
        words--;
    size_t leading = 0;
    while (leading < words && has_bit(bitmap, leading))
        leading++;
    if (leading == words)
        return words * WORD_BYTES;
    if (words > SHORT_BITMAP_WORDS)
        return store_long_bitmap(bitmap, words);
    gc_descriptor descriptor = GC_BY_BITMAP;
    for (size_t i = 0; i < words; i++)
        descriptor |= has_bit(bitmap, i) ? FIRST_WORD_BIT >> i : 0;
    return descriptor;
}

static gc_descriptor copy_descriptor(uintptr_t address)
{
    gc_descriptor descriptor;
    const struct range word = range_of(address, sizeof descriptor);
    /* The largest length has the whole object scanned. */
    return pages_copy(&word, 1, (uint8_t *)&descriptor) ? descriptor : UINT64_MAX - GC_BY_OBJECT;
}

/* The address came out of an object that may have been freed since. */
static gc_descriptor read_descriptor_safely(uintptr_t address)
{
    if (address < PAGE_BYTES || address >= USER_SPACE_END)
        return 0;
    if (heap_has(address) && span_at(address) && span_at(address + WORD_BYTES - 1) && !guard_generation())
        return read_word(address);
    struct foreign_slot *slot = &foreign[hash_mix(0, address) >> (64 - FOREIGN_SLOT_BITS)];
    uintptr_t known = atomic_load(&slot->address);
    if (known == address && atomic_load(&slot->filled))
        return slot->descriptor;
    const gc_descriptor descriptor = copy_descriptor(address);
    if (!known && !heap_has(address) && atomic_compare_exchange_strong(&slot->address, &known, address)) {
        slot->descriptor = descriptor;
        atomic_store(&slot->filled, true);
    }
    return descriptor;
}

void gc_forget_foreign_descriptors(void)
{
    for (struct foreign_slot *slot = foreign; slot < foreign + COUNT_OF(foreign); slot++)
        if (load_relaxed(&slot->address))
            *slot = (struct foreign_slot){0};
}

bool gc_confirm_foreign_descriptors(void)
{
    for (const struct foreign_slot *slot = foreign; slot < foreign + COUNT_OF(foreign); slot++)
        if (atomic_load(&slot->filled) && copy_descriptor(load_relaxed(&slot->address)) != slot->descriptor)
            return false;
    return true;
}

/* The descriptor that the object holds, or that the type does to which its first word points. */
static gc_descriptor fetch(const struct gc_walk *walk, struct range object, gc_descriptor where)
{
    const uint64_t offset = where - GC_BY_OBJECT;
    if (range_bytes(object) < WORD_BYTES)
        return 0;
    if ((int64_t)offset >= 0)
        return offset <= range_bytes(object) - WORD_BYTES ? read_word(object.start + offset) : 0;
    const uintptr_t type = read_word(object.start), address = type - offset - INDIRECT_BIAS;
    return !type ? 0 : walk->on_collector ? read_descriptor_safely(address) : read_word(address);
}

static void show(const struct gc_walk *walk, struct range part, struct range bounds)
{
    if (ranges_overlap(part, bounds))
        walk->visitor->visit(walk->visitor, range_clip(part, bounds));
}

static void show_words(const struct gc_walk *walk, uintptr_t first, struct range words, struct range bounds)
{
    show(walk, (struct range){first + words.start * WORD_BYTES, first + words.end * WORD_BYTES}, bounds);
}

static void walk_short_bitmap(const struct gc_walk *walk, uintptr_t start, uint64_t bits, struct range bounds)
{
    /* The first word has the highest bit. */
    while (bits) {
        const struct range run = take_bit_run(&bits);
        show_words(walk, start, (struct range){64 - run.end, 64 - run.start}, bounds);
    }
}

static void walk_long_bitmap(const struct gc_walk *walk, uintptr_t start, size_t index, struct range bounds)
{
    const size_t stored = atomic_load(&kinds.long_bitmap_words);
    if (index >= stored || !range_bytes(bounds))
        return;
    const uint64_t *bitmap = (const uint64_t *)kinds.long_bitmaps.start + index;
    const size_t words = min_of(bitmap[0], (bounds.end - start + WORD_BYTES - 1) / WORD_BYTES);
    for (size_t i = (bounds.start - start) / WORD_BYTES / 64; i * 64 < words && index + 1 + i < stored; i++)
        for (uint64_t bits = bitmap[1 + i]; bits;)
            show_words(walk, start + i * 64 * WORD_BYTES, take_bit_run(&bits), bounds);
}

static void walk_part(struct gc_walk *walk, struct range part, gc_descriptor descriptor)
{
    struct range bounds = range_clip(part, walk->bounds);
    if (tag_of(descriptor) == GC_BY_OBJECT) {
        /* A write to the descriptor's page can make pointers of the words in others. */
        bounds = part;
        descriptor = fetch(walk, part, descriptor);
        if (tag_of(descriptor) == GC_BY_OBJECT)
            descriptor = fetch(walk, part, descriptor);
    }
    const unsigned number = descriptor / GC_DESCRIPTOR_TAGS % PROCEDURE_NUMBERS;
    const uint64_t environment = descriptor / GC_DESCRIPTOR_TAGS / PROCEDURE_NUMBERS;
    if (tag_of(descriptor) == GC_BY_BITMAP)
        walk_short_bitmap(walk, part.start, descriptor - GC_BY_BITMAP, bounds);
    else if (tag_of(descriptor) != GC_BY_PROCEDURE)
        show(walk, range_of(part.start, min_of(descriptor, range_bytes(part))), bounds);
    else if (number == GC_PROCEDURES)
        walk_long_bitmap(walk, part.start, environment, bounds);
    else
        walk->meet_procedure(walk, part.start, number, environment);
}

void gc_walk_object(struct gc_walk *walk, struct gc_description object)
{
    const size_t step = object.element_bytes;
    if (!step) {
        walk_part(walk, object.body, object.descriptor);
        return;
    }
    for (uintptr_t at = object.body.start + excess(walk->bounds.start, object.body.start) / step * step;
         at < walk->bounds.end && at + step <= object.body.end; at += step)
        walk_part(walk, range_of(at, step), object.descriptor);
}
