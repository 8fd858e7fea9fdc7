/* Spans: runs of blocks cut into cells of one size, and the way from any address to its cell.
 *
 * All that is known about a cell is in bitmaps beside the span's record, so freeing never touches the cell itself and
 * the collector can read its state without the owner's help. A record is never freed and never changes its space or
 * class; it only moves to other blocks. A thread that follows a stale pointer to one therefore finds sound bitmaps. */
#ifndef CORE_HEAP_SPAN_H
#define CORE_HEAP_SPAN_H

#include "core/heap/heap.h"
#include "core/heap/size_class.h"

/* What the cells of a span are for. */
enum space {
    SPACE_MALLOC,
    SPACE_TYPED,     /* the precise cycle's; it alone uses their `mark`, `fresh` and cold bits */
    SPACE_SAMPLED,   /* malloc blocks that have a cell_note, for leak reports */
    SPACE_GC,        /* libgc's objects: ordinary ones, */
    SPACE_GC_ATOMIC, /* those that hold no pointers, */
    SPACE_GC_ROOT,   /* uncollectable ones, */

    SPACE_GC_ATOMIC_ROOT, /* those that are both, which libgc's part of the cycle keeps from the sweep, */
    SPACE_GC_DESCRIBED,   /* and those with a descriptor */
    SPACE_COUNT
};

/* What the conservative cycle does with a space. */
enum tracing {
    TRACE_SCANNED, /* cells are marked, scanned and swept */
    TRACE_OPAQUE,  /* marked and swept, but they hold no pointers */
    TRACE_ROOT,    /* never marked or swept; every allocated cell is a root */

    TRACE_DESCRIBED, /* as TRACE_SCANNED, but `marking.describe` says which parts hold pointers */
};

enum tracing space_tracing(enum space space);

static inline bool space_is_malloc(enum space space)
{
    return space == SPACE_MALLOC || space == SPACE_SAMPLED;
}

/* One bit of each word for each of 64 cells. A cell is allocated if it is neither `free` nor `returned`. */
struct cell_bits {
    _Atomic uint64_t free;     /* written by the span's owner alone, with no atomic operation */
    _Atomic uint64_t returned; /* freed by another thread or by the sweep; the owner moves these to `free` */
    _Atomic uint64_t mark;     /* the marker's; a free cell may be marked, and is then not scanned */
    _Atomic uint64_t fresh;    /* was free at or after the closing pause, so this sweep must spare it */
};

/* The bits that the fast paths never need. They follow the last cell_bits. */
struct cold_bits {
    _Atomic uint64_t probation; /* the last cycle found it unreachable */
    _Atomic uint64_t freed;     /* see quarantine.h */
    _Atomic uint64_t proven;    /* of `probation`: by an exact trace, so that the program should not know of it */
    uint64_t candidate;         /* the collector's: see core/trace/sift.h */
};

/* Where a cell of SPACE_SAMPLED came from. These follow the last cold_bits. */
struct cell_note {
    uint32_t site;
    float weight; /* the number of allocations that it stands for */
    size_t bytes;
};

enum __attribute__((packed)) span_state { SPAN_POOLED, SPAN_CURRENT, SPAN_PARTIAL, SPAN_FULL };

/* Who may make use of the free cells: see trim.h. */
enum __attribute__((packed)) span_lease { LEASE_OWNER, LEASE_RECENT, LEASE_RESTED, LEASE_TRIMMER };

/* What its blocks held when it got them. */
enum __attribute__((packed)) span_pages {
    SPAN_PAGES_MIXED,
    SPAN_PAGES_CLEAR,    /* zeros; see also cursor_cell_is_clear */
    SPAN_PAGES_RECYCLED, /* all had been in use, and had not gone back to the kernel */
};

/* What span_has_holes has found. A value from HOLES_SEEN up tells in which cycle it found some. */
enum { HOLES_UNKNOWN, HOLES_NONE, HOLES_SEEN };

/* Set in `key` while some cell needs more from `free` than the fast path does. */
#define SPAN_WATCHED ((uintptr_t)1)
/* The same, for lifetime.h. It stays until the span is destroyed. */
#define SPAN_OBSERVED ((uintptr_t)2)

struct tag_word;

struct span {
    _Atomic uintptr_t key; /* the local heap that owns or last owned it, SPAN_WATCHED and SPAN_OBSERVED */
    _Atomic uintptr_t start;
    uint64_t reciprocal;
    uint32_t cells;
    int32_t countdown; /* the owner's: its frees to go until the state must be looked at again */
    _Atomic size_t cell_bytes;
    enum space space;
    uint8_t class;
    uint8_t words;
    bool solitary;       /* it has no owner, and only one of its cells is ever used */
    _Atomic bool tagged; /* see tags.h */
    _Atomic enum span_state state;
    _Atomic enum span_lease lease;
    enum span_pages pages;
    _Atomic uint8_t holes;
    int16_t booked_free;            /* the owner's: the free cells that `spans.used` knows of */
    _Atomic uint16_t trimmed_pages; /* since it was last current */
    struct span *older;             /* the list of all records */

    _Alignas(CACHE_LINE) struct span *next; /* the owner's list of partial spans */
    struct span *previous;
    struct span *next_in_inbox;
    _Atomic uint32_t next_in_pool;
    _Atomic bool in_inbox;
    _Atomic bool kept;             /* the kernel may hold pointers to its cells that we have no room to list */
    _Atomic bool sieved;           /* its candidates are of this life, and in the sieve */
    bool hollow;                   /* see span_hollow */
    _Atomic int32_t swept;         /* cells that the sweep has booked as free and the owner has not heard of */
    uint32_t slack;                /* if it has one cell and that is tagged: how much of it was not asked for */
    struct tag_word *_Atomic tags; /* stays with the record */
    _Atomic uint64_t birth;        /* `spans.epoch` when it got its blocks */
    uint32_t held, shed; /* the sweep's: freed cells that were marked last time, and those that have no pages now */

    _Alignas(CACHE_LINE) struct cell_bits bits[];
};

_Static_assert(sizeof(struct span) == 2 * CACHE_LINE, "docs/arrays.md counts on the size of a record");

struct spans {
    struct span *_Atomic newest;
    _Atomic uint64_t epoch; /* advances as each conservative trace begins */
    _Atomic bool stirred;   /* for trim_tick: some span has come to have many free cells */
    /* Bytes allocated in each space. Spans book their cells when they change state, so this lags behind `free`. */
    _Alignas(CACHE_LINE) _Atomic int64_t used[SPACE_COUNT];
    /* Of the ordinary spans of SPACE_MALLOC, for snug.h. */
    _Alignas(CACHE_LINE) _Atomic size_t class_bytes[SMALL_CLASSES];
};
INTERNAL struct spans spans;

/* Every record ever made, pooled ones too. Those have no allocated cell. */
#define FOR_EACH_SPAN(span_) for (struct span *span_ = atomic_load(&spans.newest); (span_); (span_) = (span_)->older)

/* A block's slot repeats what the marker needs from the record, to save it a cache miss. */
typedef struct {
    uint64_t bits; /* record << 16 | blocks since the span's first << 9 | tracing << 7 | class */
} block_entry;

/* `offset` is an address less heap.base, below heap.size. */
static ALWAYS_INLINE block_entry block_entry_at(size_t offset)
{
    /* Acquire: sees the record as span_publish left it. */
    return (block_entry){atomic_load_explicit(&heap.table[offset >> BLOCK_SHIFT], memory_order_acquire)};
}

static ALWAYS_INLINE struct span *entry_span(block_entry entry)
{
    return (struct span *)(entry.bits >> 16);
}

static ALWAYS_INLINE unsigned entry_class(block_entry entry)
{
    return entry.bits & 127;
}

static ALWAYS_INLINE enum tracing entry_tracing(block_entry entry)
{
    return (enum tracing)(entry.bits >> 7 & 3);
}

/* The start of the span in which `address` lies. Not for LARGE_CLASS. */
static ALWAYS_INLINE uintptr_t entry_span_start(block_entry entry, uintptr_t address)
{
    return align_down(address, BLOCK_BYTES) - ((entry.bits >> 9 & 127) << BLOCK_SHIFT);
}

static inline struct span *span_at(uintptr_t address)
{
    return heap_has(address) ? entry_span(block_entry_at(address - heap.base)) : NULL;
}

/* Empty if a large span's record is moving: its size is zero from before `start` changes until after. */
static inline struct range span_blocks(const struct span *span)
{
    const uintptr_t start = atomic_load(&span->start);
    const size_t bytes =
        span->class == LARGE_CLASS ? atomic_load(&span->cell_bytes) : size_classes[span->class].blocks * BLOCK_BYTES;
    return range_of(start, atomic_load(&span->start) == start ? bytes : 0);
}

static inline bool span_has_one_cell(const struct span *span)
{
    return span->class == LARGE_CLASS || span->solitary;
}

static inline struct cold_bits *span_cold_bits(struct span *span, size_t word)
{
    return (struct cold_bits *)(span->bits + span->words) + word;
}

static inline uint64_t quarantined_cells(struct span *span, size_t word)
{
    return load_relaxed(&span_cold_bits(span, word)->freed);
}

static inline void span_watch(struct span *span, bool watched)
{
    if (watched == (load_relaxed(&span->key) & SPAN_WATCHED))
        return;
    if (watched)
        atomic_fetch_or(&span->key, SPAN_WATCHED);
    else
        atomic_fetch_and(&span->key, ~SPAN_WATCHED);
}

/* The bits of this word that stand for cells. */
static inline uint64_t span_cell_mask(const struct span *span, size_t word)
{
    return low_bits(span->cells - word * 64);
}

/* Safe beside the owner, who sets a bit in `free` before clearing it in `returned`. */
static inline uint64_t span_allocated(const struct span *span, size_t word)
{
    const uint64_t returned = atomic_load_explicit(&span->bits[word].returned, memory_order_acquire);
    const uint64_t free = atomic_load_explicit(&span->bits[word].free, memory_order_acquire);
    return ~(returned | free) & span_cell_mask(span, word);
}

/* The addresses of the cells numbered `cells`. */
static inline struct range span_cells(const struct span *span, struct range cells)
{
    const uintptr_t start = load_relaxed(&span->start);
    const size_t bytes = load_relaxed(&span->cell_bytes);
    return (struct range){start + cells.start * bytes, start + cells.end * bytes};
}

/* Removes the lowest run from `*cells`, which are bits of this word and not zero, and returns its addresses. */
static inline struct range take_cell_run(const struct span *span, size_t word, uint64_t *cells)
{
    const struct range run = take_bit_run(cells);
    return span_cells(span, (struct range){word * 64 + run.start, word * 64 + run.end});
}

struct cell {
    struct span *span; /* NULL if there is no cell */
    size_t index;
};

/* The cell in which `address` lies, allocated or not. */
static inline struct cell cell_at(uintptr_t address)
{
    struct span *span = span_at(address);
    if (!span)
        return (struct cell){NULL, 0};
    const size_t index = divide_by_cell(address - load_relaxed(&span->start), span->reciprocal).quotient;
    return (struct cell){index < span->cells ? span : NULL, index};
}

/* The same for an address that is known to be in a cell. */
static inline struct cell cell_known_at(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (!cell.span)
        __builtin_unreachable();
    return cell;
}

static inline struct range cell_range(struct cell cell)
{
    return span_cells(cell.span, range_of(cell.index, 1));
}

static inline struct cell_bits *cell_word(struct cell cell)
{
    return &cell.span->bits[cell.index / 64];
}

static inline uint64_t cell_bit(struct cell cell)
{
    return (uint64_t)1 << (cell.index % 64);
}

static inline struct cell_note *cell_note(struct cell cell)
{
    return (struct cell_note *)span_cold_bits(cell.span, cell.span->words) + cell.index;
}

static inline bool cell_is_allocated(struct cell cell)
{
    return span_allocated(cell.span, cell.index / 64) & cell_bit(cell);
}

static inline bool cell_is_on_probation(struct cell cell)
{
    return load_relaxed(&span_cold_bits(cell.span, cell.index / 64)->probation) & cell_bit(cell);
}

static inline bool cell_is_proven_unreachable(struct cell cell)
{
    return load_relaxed(&span_cold_bits(cell.span, cell.index / 64)->proven) & cell_bit(cell);
}

static inline void cell_end_probation(struct cell cell)
{
    struct cold_bits *cold = span_cold_bits(cell.span, cell.index / 64);
    atomic_fetch_and(&cold->probation, ~cell_bit(cell));
    atomic_fetch_and(&cold->proven, ~cell_bit(cell));
}

static inline void space_book(enum space space, int64_t bytes)
{
    atomic_fetch_add_explicit(&spans.used[space], bytes, memory_order_relaxed);
}

static inline size_t space_used(enum space space)
{
    const int64_t used = load_relaxed(&spans.used[space]);
    return used > 0 ? (size_t)used : 0;
}

/* Bytes allocated in the spaces that the conservative cycle sweeps: as booked, and as the bitmaps have them. The second
 * takes about a millisecond for each gigabyte. */
size_t swept_bytes(void);
size_t swept_bytes_counted(void);

/* Each gives a span in SPAN_FULL with every cell free, or NULL if memory cannot be had. Its `mark`, `fresh` and cold
 * bits are as its last life left them: only the collector clears those. */
struct span *span_create(enum space space, unsigned class, uintptr_t key, bool dense);
struct span *span_create_large(enum space space, struct block_request request);
/* It has no pages yet, and only one cell's worth counts as part of the heap. */
struct span *span_create_solitary(enum space space, unsigned class);
/* Every cell must be `free`. */
void span_destroy(struct span *span);
/* Frees these cells, of one bitmap word, for someone other than the span's owner, who is then still to be told. False
 * if one of them had been returned already. */
static inline bool cells_return(struct cell_bits *word, uint64_t cells)
{
    return !(atomic_fetch_or(&word->returned, cells) & cells);
}

/* Frees the cell of a span that has only one, and destroys that. False if it was free already. */
bool free_sole_cell(struct cell cell);

/* Gives up the pages of a span that only keeps its addresses from other use. It counts as part of the heap no longer,
 * so a caller that writes to it again must charge for those pages. False if the pages are locked. */
bool span_hollow(struct span *span);
/* Changes the size of a large span in place; false if the blocks after it are taken. */
bool span_resize_large(struct span *span, size_t bytes);

#endif
