/* Slabs: the core's spans as precise mode cuts them up. A slab holds cells of one kind and size, so objects need no
 * header, and has a byte of state for each cell, so that threads mark side by side with plain stores.
 *
 *   FREE --granted to a thread--> black --a cycle starts--> white --the sweep--> FREE
 *                                   ^                         |
 *                                   +--traced-- GREY <--shaded+
 *
 * Black and white swap meanings at the start of each cycle. A record is never freed and keeps its room for states, so a
 * stale address leads to sound memory. */
#ifndef PRECISE_API_HEAP_SLAB_H
#define PRECISE_API_HEAP_SLAB_H

#include "core/heap/span.h"
#include "precise-api/heap/move_word.h"

typedef uint8_t cell_state;
enum { CELL_FREE, CELL_EVEN, CELL_ODD, CELL_GREY, CELL_NO_STATE };

/* A pointer-sized place in an object, a root or a frame. */
typedef _Atomic uintptr_t reference_slot;

/* Stubs that outlast this many sweeps are held by something that is in no hurry. */
#define STUB_SWEEPS 3

struct slab {
    uintptr_t start;
    uint64_t reciprocal;
    cell_shape shape;
    size_t cell_bytes;
    move_word *_Atomic moves;
    const struct kind *kind;
    uint32_t cells;
    _Atomic uint32_t tables_dropped; /* validates a read of `moves`, whose memory may be reused once it is dropped */
    _Atomic bool has_grey;
    _Atomic bool held;         /* in its bin's list or in a thread's hands: cells may be granted at any moment */
    bool hollow;               /* the collector's: only stubs are left, and the pages have been given back */
    bool was_held;             /* the collector's: `held` as the last sweep found it */
    uint8_t sweeps_since_move; /* the collector's; it stops counting at STUB_SWEEPS */
    uint8_t room;              /* `states` has 64 << room bytes */
    bool awaited;              /* it has `waiters`, and for as long a complex shape */
    _Atomic bool anchored;     /* this cycle has found a reference into it that cannot be updated */

    _Alignas(CACHE_LINE) struct bin *bin; /* NULL if the slab is one large cell */
    struct span *span;
    struct slab *next;
    union {
        struct slab *next_sparse;        /* after the sweep: the collector's list of slabs that may be emptied */
        struct waiter *_Atomic *waiters; /* while marking: for each cell, what waits for it to be marked */
    };
    _Atomic uint32_t *_Atomic hashes; /* of objects that moved here; 0 for the others */
    _Atomic uint32_t *_Atomic pins;
    _Atomic uint32_t pinned; /* the sum of `pins` */
    _Atomic uint32_t next_in_stack;
    uint32_t live;      /* cells that the last sweep left */
    uint32_t receiving; /* the last round in which a half-moved object had its copy here */

    _Alignas(CACHE_LINE) _Atomic cell_state states[];
};

void slab_push(struct slab_stack *stack, struct slab *slab);
struct slab *slab_pop(struct slab_stack *stack);

struct slabs {
    struct slab *_Atomic *table; /* by block */
    _Atomic size_t covered;      /* `table` covers the heap offsets below this */
    _Atomic cell_state black;
    _Atomic cell_state shaded; /* what barriers turn grey: white while marking, otherwise CELL_NO_STATE */

    _Alignas(CACHE_LINE) struct slab *_Atomic newest; /* any thread adds to the list; only the collector removes */
};
INTERNAL struct slabs slabs;

/* Set once every part of precise mode is ready. It never is if the library has no heap. */
INTERNAL _Atomic bool precise_started;

static ALWAYS_INLINE bool precise_has_started(void)
{
    return atomic_load_explicit(&precise_started, memory_order_acquire);
}

void slabs_init(void);

struct slab_request {
    const struct kind *kind;
    struct bin *bin;
    size_t cell_bytes, bytes;
    cell_shape shape;
    bool from_reserve;
};

/* A held slab of free cells, or NULL if memory cannot be had. One with no bin is zeroed. */
struct slab *slab_create(struct slab_request request);
/* For the collector. Every cell must be free. `newer` comes just before it in the list, or is NULL if it was first. */
void slab_destroy(struct slab *slab, struct slab *newer);
/* For the collector. Only stubs may be left in it. */
void slab_hollow(struct slab *slab);

/* Under RTGC_HEAP_MAX, room for a round of moving is kept back: a few blocks, and this part of the movable slabs. */
#define RESERVE_PART 64

#define FOR_EACH_SLAB(slab_) for (struct slab *slab_ = atomic_load(&slabs.newest); (slab_); (slab_) = (slab_)->next)
#define FOR_EACH_CELL(index_, slab) \
    for (size_t index_ = 0; ((index_) = slab_next_cell(slab, index_)) < (slab)->cells; (index_)++)

/* For the conservative cycle: see core/heap/client.h. */
bool slab_visit_objects(struct range range, struct range_visitor *visitor);

struct object {
    struct slab *slab; /* NULL if there is no such cell */
    size_t index;
};

static ALWAYS_INLINE struct slab *slab_at(uintptr_t address)
{
    const size_t offset = address - heap.base;
    /* Acquire, both: they see the table and the record as slab_create left them. */
    if (offset >= atomic_load_explicit(&slabs.covered, memory_order_acquire))
        return NULL;
    return atomic_load_explicit(&slabs.table[offset >> BLOCK_SHIFT], memory_order_acquire);
}

/* The cell in which `address` lies, free or not. */
static ALWAYS_INLINE struct object object_at(uintptr_t address)
{
    struct slab *slab = slab_at(address);
    if (!slab)
        return (struct object){NULL, 0};
    const size_t index = divide_by_cell(address - slab->start, slab->reciprocal).quotient;
    return (struct object){index < slab->cells ? slab : NULL, index};
}

/* The same for an address that is known to be in a cell. */
static ALWAYS_INLINE struct object object_known_at(uintptr_t address)
{
    struct slab *slab = load_relaxed(&slabs.table[(address - heap.base) >> BLOCK_SHIFT]);
    return (struct object){slab, divide_by_cell(address - slab->start, slab->reciprocal).quotient};
}

static ALWAYS_INLINE uintptr_t object_start(struct object object)
{
    return object.slab->start + object.index * object.slab->cell_bytes;
}

static ALWAYS_INLINE cell_state object_state(struct object object)
{
    return object.slab ? atomic_load_explicit(&object.slab->states[object.index], memory_order_acquire) : CELL_FREE;
}

static inline cell_state white_state(void)
{
    return (cell_state)(CELL_EVEN + CELL_ODD - load_relaxed(&slabs.black));
}

/* The first cell from `index` on whose state is, or is not, `state`; `slab->cells` if there is none. */
size_t slab_find(const struct slab *slab, size_t index, cell_state state);
size_t slab_find_other(const struct slab *slab, size_t index, cell_state state);
/* How many cells in a row are free from `first` on, up to `most`. */
size_t slab_count_free(const struct slab *slab, size_t first, size_t most);

static inline size_t slab_next_cell(const struct slab *slab, size_t index)
{
    return index < slab->cells && object_state((struct object){(struct slab *)slab, index}) != CELL_FREE
               ? index
               : slab_find_other(slab, index, CELL_FREE);
}

#endif
