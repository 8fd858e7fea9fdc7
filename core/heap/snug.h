/* Snug cells: for a malloc block whose size is a power of two, a cell of just that size, with no byte to spare.
 *
 * The end of such a block is the start of the next cell, so a pointer there must keep both. That can hide a leak: in a
 * row of lost lists, each keeps the one before it. So a size gets snug cells only where they save much and hide little.
 *
 *   padded --the padding costs much--> snug --a survey finds its garbage--> barred --one finds none--> padded
 *
 * A survey frees nothing, and so can leave the ends out. The last cell of a snug span ends inside the span. */
#ifndef CORE_HEAP_SNUG_H
#define CORE_HEAP_SNUG_H

#include "core/heap/span.h"

/* Each size up to here has a slot to itself in the table of classes. So has each multiple of the step beyond that, and
 * the sizes between two of those share one. */
#define LARGEST_OWN_SLOT KIB
#define SLOT_STEP (LARGEST_OWN_SLOT / 8)
#define SHARED_SLOTS_FROM (LARGEST_OWN_SLOT - 2 * LARGEST_OWN_SLOT / SLOT_STEP)

struct snug {
    _Atomic uint8_t classes[SHARED_SLOTS_FROM + 2 * LARGEST_SNUG / SLOT_STEP + 1];
    _Atomic bool in_use; /* set before the first snug cell is handed out */
};
INTERNAL struct snug snug;

static ALWAYS_INLINE size_t size_slot(size_t bytes)
{
    return likely(bytes <= LARGEST_OWN_SLOT)
               ? bytes
               : SHARED_SLOTS_FROM + bytes / SLOT_STEP + (bytes + SLOT_STEP - 1) / SLOT_STEP;
}

/* The class of a malloc block of up to LARGEST_SNUG bytes. */
static ALWAYS_INLINE unsigned malloc_class(size_t bytes)
{
    return load_plainly(&snug.classes[size_slot(bytes)]);
}

static inline bool size_can_be_snug(size_t bytes)
{
    return bytes >= CELL_ALIGNMENT && bytes <= LARGEST_SNUG && !(bytes & (bytes - 1));
}

/* The most that a block in one of its cells may hold. */
static inline size_t span_usable_bytes(const struct span *span)
{
    return load_relaxed(&span->cell_bytes) - !class_is_snug(span->class);
}

/* Is this address the end of a snug cell, allocated or not? The byte before it then lies in that cell. */
static ALWAYS_INLINE bool is_end_of_snug_cell(uintptr_t address)
{
    if (address % CELL_ALIGNMENT || !heap_has(address))
        return false;
    const block_entry entry = block_entry_at(address - heap.base);
    if (likely(!class_is_snug(entry_class(entry))))
        return false;
    const size_t offset = address - entry_span_start(entry, address);
    return offset && !(offset & (size_classes[entry_class(entry)].cell_bytes - 1));
}

void snug_init(void);
/* A request for a block of this size, for which size_can_be_snug, has led to a new span. */
void snug_note_span(size_t bytes, const struct span *span);

/* For the collector. Have the snug cells grown by enough to hide a leak since the last review? */
bool snug_needs_review(void);
/* After a survey's trace. */
void snug_review(void);

#endif
