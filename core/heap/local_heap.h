/* A local heap is the set of spans, of one space, from which one thread allocates with no atomic operation.
 *
 *   CURRENT --under an eighth free--> FULL --an eighth free--> PARTIAL --chosen--> CURRENT
 *                                                                 +--all free--> destroyed
 *
 * Other threads, and the sweep, set a cell's `returned` bit and put its span in the owner's inbox. A heap outlives its
 * thread: it is let go when the thread ends or has slept for long, and whoever claims it next tends or adopts it. */
#ifndef CORE_HEAP_LOCAL_HEAP_H
#define CORE_HEAP_LOCAL_HEAP_H

#include "core/heap/tags.h"

/* Where the next cell of a class comes from: one word of the current span's bitmap. */
struct cursor {
    /* For the fast paths, and never NULL. It is `at`, or a word with no free cell if the cells must be tagged. */
    _Alignas(CACHE_LINE) struct cell_bits *word;
    uintptr_t first_cell;
    size_t cell_bytes;
    struct span *span;
    struct cell_bits *at; /* a word with no free cell if there is no current span */
    site_tag *sites;      /* of the cells of `at`; NULL unless they are being tagged */
    uint32_t tags_owed;   /* allocations that are to be tagged after this batch */
    uint16_t rest;        /* new spans that are not to be tagged, since the last attempt lapsed */
    uint16_t next_rest;   /* if the next attempt lapses too */
    int32_t batch;        /* tagged allocations to go until the slow path looks in */
    int32_t rewind_at;    /* the span's countdown at which its earlier words are worth going back to */
};

struct local_heap {
    struct cursor cursors[SMALL_CLASSES];
    struct span *partial[SMALL_CLASSES]; /* rings, oldest first */
    uint8_t trust[SMALL_CLASSES];        /* see is_being_filled */
    struct span *backlog;                /* taken from the inbox and not yet looked at */
    uint64_t active[2];                  /* classes that may have a current span */
    size_t growth;                       /* net bytes booked since the pacer last asked */
    enum space space;
    unsigned refills;
    _Atomic bool busy; /* its lists are being changed, so a child made by fork must not use it */
    struct local_heap *older;

    _Alignas(CACHE_LINE) struct span *_Atomic inbox;
    _Atomic bool claimed;
};

/* Has no cell to give and owns no span. It stands in for a missing heap so that the fast paths need no test. */
INTERNAL const struct local_heap no_local_heap;

/* lowest_bit, which gcc would clear a register for and then widen. */
static ALWAYS_INLINE size_t first_free(uint64_t free)
{
    size_t index;
    __asm__("rep bsf %1, %0" : "=r"(index) : "r"(free) : "cc");
    return index;
}

static ALWAYS_INLINE uintptr_t cursor_take_from(const struct cursor *cursor, struct cell_bits *word, uint64_t free)
{
    const uintptr_t cell = cursor->first_cell + first_free(free) * cursor->cell_bytes;
    /* A pause may fall anywhere. The cell is either still free or its address is in a register. */
    keep_visible(cell);
    store_relaxed(&word->free, free & (free - 1));
    return cell;
}

/* `free` is the cursor's word, and is not zero. */
static ALWAYS_INLINE uintptr_t cursor_take(const struct cursor *cursor, uint64_t free)
{
    return cursor_take_from(cursor, cursor->word, free);
}

/* The same for a cursor that has `sites`, and with the free cells of `at`. */
static ALWAYS_INLINE uintptr_t cursor_take_tagged(struct cursor *cursor, uint64_t free, site_tag site)
{
    cursor->sites[first_free(free)] = site;
    cursor->batch--;
    return cursor_take_from(cursor, cursor->at, free);
}

static ALWAYS_INLINE uint64_t cursor_free_cells(const struct cursor *cursor)
{
    return load_relaxed(&cursor->word->free);
}

/* A current span counts its owner's frees down from here. */
#define COUNTDOWN_START INT32_MAX

/* Is it sure that the cursor's free cells, and the one just taken, hold nothing but zeros? */
static inline bool cursor_cell_is_clear(const struct cursor *cursor)
{
    return cursor->span->pages == SPAN_PAGES_CLEAR && cursor->span->countdown == COUNTDOWN_START;
}

/* Makes the cursor's next cell safe from a sweep, in a heap that the closing pause does not know. The caller must keep
 * the address visible until it has taken the cell. */
uintptr_t cursor_announce(const struct cursor *cursor);

void cursor_blacken(const struct cursor *cursor);

/* The usual case of cursor_advance, in which the next word will do. Returns its free cells, or 0 with nothing done. */
static ALWAYS_INLINE uint64_t cursor_step(struct cursor *cursor)
{
    struct span *span = cursor->span;
    struct cell_bits *next = cursor->at + 1;
    if (unlikely(!span || next == span->bits + span->words || span->countdown <= cursor->rewind_at))
        return 0;
    const uint64_t free = load_relaxed(&next->free);
    if (unlikely(!free))
        return 0;
    cursor->at = next;
    if (cursor->sites)
        cursor->sites = ((struct tag_word *)cursor->sites + 1)->sites;
    else
        cursor->word = next;
    cursor->first_cell += 64 * cursor->cell_bytes;
    /* As in blacken_if_sweeping. */
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(load_relaxed(&heap.blacken)))
        cursor_blacken(cursor);
    atomic_signal_fence(memory_order_seq_cst);
    return free;
}

/* Moves the cursor to other free cells of its span. False if the span has too few to be worth keeping. */
bool cursor_advance(struct cursor *cursor);
/* When a batch is over: goes on tagging for this many allocations, or stops. */
void cursor_next_batch(struct cursor *cursor, size_t allocations);
/* Gives the cursor another span. */
enum refill { REFILL_FAILED, REFILL_USED_SPAN, REFILL_NEW_SPAN };
enum refill local_heap_refill(struct local_heap *local, unsigned class);

/* Takes in the returned cells of a few spans, and of `more` besides. */
void local_heap_read_mail(struct local_heap *local, size_t more);

/* The owner calls this when a span's countdown ends. */
void local_heap_reconsider(struct local_heap *local, struct span *span);

/* Tells the owner that the span has `returned` cells. */
void span_notify_owner(struct span *span);

static inline struct local_heap *span_owner(const struct span *span)
{
    return (struct local_heap *)(atomic_load_explicit(&span->key, memory_order_acquire) &
                                 ~(SPAN_WATCHED | SPAN_OBSERVED));
}

/* One that nobody else can adopt or tend. NULL if there is no memory. */
struct local_heap *local_heap_create(enum space space);
/* Claims `preferred`, which may be NULL, or another heap that has been let go, or a new one. */
struct local_heap *local_heap_adopt(enum space space, struct local_heap *preferred);
/* Takes in all returned cells and destroys all empty spans, current ones included. */
void local_heap_trim(struct local_heap *local);
void local_heap_let_go(struct local_heap *local);
/* Trims the heaps that have been let go. */
void local_heaps_tend(void);

/* Makes `fresh` the cells that its owner can take without passing cursor_advance. For the closing pause. */
void local_heap_blacken(const struct local_heap *local);

static inline bool local_heap_has_current_spans(const struct local_heap *local)
{
    return local->active[0] || local->active[1];
}

static inline bool local_heap_has_mail(const struct local_heap *local)
{
    return load_relaxed(&local->inbox) || local->backlog;
}

#endif
