#include "compat/libgc/collector/doomed.h"

#include "compat/libgc/collector/kinds.h"
#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "core/process/alloc.h"

#define QUEUE_CAPACITY (16 * GIB)
/* Then others get a turn at the lock. */
#define RELEASED_AT_ONCE 64

static struct {
    uint64_t disclaiming, keeping; /* a bit for each kind */
    struct region queue;           /* of addresses; it is no root */
    _Atomic size_t count;
    bool are_leaks;
} doomed;

void gc_add_disclaimer(enum gc_kind kind, bool keeps_referents)
{
    const uint64_t bit = (uint64_t)1 << kind;
    doomed.disclaiming |= bit;
    doomed.keeping = keeps_referents ? doomed.keeping | bit : doomed.keeping & ~bit;
}

bool gc_has_disclaimers(void)
{
    return doomed.disclaiming;
}

static bool is_doomed(struct cell cell)
{
    return cell.span && cell.span->space == SPACE_GC_DESCRIBED && cell_is_allocated(cell) &&
           gc_description_of(cell_range(cell)).is_doomed;
}

void gc_reprieve(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (is_doomed(cell))
        gc_set_doomed(cell_range(cell), false);
}

bool gc_has_doomed(void)
{
    return load_relaxed(&doomed.count);
}

static void release(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (doomed.are_leaks ? !gc_owns_cell(cell) || !cell_is_allocated(cell) : !is_doomed(cell))
        return;
    if (gc_frontend.release(gc_object_at((const void *)address)))
        free_cell(cell);
    else
        gc_reprieve(address);
}

void gc_release_doomed(void)
{
    while (gc_has_doomed()) {
        gc_lock();
        for (size_t done = 0, count; done < RELEASED_AT_ONCE && (count = load_relaxed(&doomed.count)); done++) {
            store_relaxed(&doomed.count, count - 1);
            release(((const uintptr_t *)doomed.queue.start)[count - 1]);
        }
        gc_unlock();
    }
}

/* A cell that is fresh and unmarked may have died all the same, so `fresh_too` includes those. */
static void visit_dead(uint64_t kinds, bool fresh_too, void (*visit)(struct cell cell))
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; (kinds == UINT64_MAX || span->space == SPACE_GC_DESCRIBED) && word < span->words;
             word++) {
            uint64_t cells = fresh_too ? gc_unmarked_cells(span, word) : gc_dead_cells(span, word);
            for (cells &= ~quarantined_cells(span, word); cells; cells &= cells - 1) {
                const struct cell cell = {span, word * 64 + lowest_bit(cells)};
                if (kinds == UINT64_MAX || kinds >> gc_description_of(cell_range(cell)).kind & 1)
                    visit(cell);
            }
        }
}

void gc_visit_dead_keepers(void (*visit)(struct cell cell))
{
    if (doomed.keeping)
        visit_dead(doomed.keeping, true, visit);
}

/* If the queue has no room, the object waits for another cycle. */
static void enqueue(struct cell cell)
{
    const size_t count = load_relaxed(&doomed.count);
    atomic_fetch_or(&cell_word(cell)->mark, cell_bit(cell));
    if (!region_ensure(&doomed.queue, (count + 1) * sizeof(uintptr_t)))
        return;
    if (!doomed.are_leaks)
        gc_set_doomed(cell_range(cell), true);
    ((uintptr_t *)doomed.queue.start)[count] = cell_range(cell).start;
    store_relaxed(&doomed.count, count + 1);
}

/* Whatever is left in the queue has been found dead again. */
void gc_queue_doomed(bool finds_leaks)
{
    if (!finds_leaks && !doomed.disclaiming)
        return;
    region_open(&doomed.queue, QUEUE_CAPACITY);
    store_relaxed(&doomed.count, 0);
    doomed.are_leaks = finds_leaks;
    visit_dead(finds_leaks ? UINT64_MAX : doomed.disclaiming, false, enqueue);
}
