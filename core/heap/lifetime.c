#include "core/heap/lifetime.h"

#include "core/heap/span.h"

/* Enough that no two cells of a block share one. */
#define COUNTERS (2 * BLOCK_BYTES / CELL_ALIGNMENT)
/* Odd, so that the cells at one offset in neighbouring blocks do not either. */
#define BLOCK_STRIDE 1237

static _Atomic uint64_t endings[COUNTERS];

static _Atomic uint64_t *endings_at(uintptr_t address)
{
    return &endings[(address % BLOCK_BYTES / CELL_ALIGNMENT + address / BLOCK_BYTES * BLOCK_STRIDE) % COUNTERS];
}

static lifetime current_lifetime(struct range range)
{
    const struct cell cell = cell_at(range.start);
    if (!cell.span || !(atomic_load(&cell.span->key) & SPAN_OBSERVED) || !cell_is_allocated(cell) ||
        range.end > cell_range(cell).end)
        return (lifetime){0};
    return (lifetime){atomic_load(endings_at(cell_range(cell).start)) + 1};
}

lifetime lifetime_observe(struct range range)
{
    struct span *span = span_at(range.start);
    if (span && space_is_malloc(span->space))
        atomic_fetch_or(&span->key, SPAN_OBSERVED);
    return current_lifetime(range);
}

bool lifetime_lasts(struct range range, lifetime observed)
{
    return observed.serial && current_lifetime(range).serial == observed.serial;
}

void lifetime_end(uintptr_t address)
{
    atomic_fetch_add(endings_at(address), 1);
}
