/* The sliding arena: Stanchina and Meyer's mark, compact and clean-up collector.
 *
 *     IDLE --roots to handles--> MARK --queue empty--> COMPACT --roots to objects--> CLEANUP --last handle--> IDLE
 *
 * In MARK and COMPACT the program sees only handles, and in CLEANUP and IDLE only objects. The read barrier in
 * arena_visible converts whatever a field holds, so stores need no barrier.
 *
 *     | struct rtgc_arena | objects ->   |  free  | new objects' handles | scanned | queued | reserved |
 *                         base          top     limit                             scan     next       end
 *
 * An object is a header word, its references and its data. One word above `limit` is reserved for each object, and
 * holds a handle only during a cycle. */
#ifndef PRECISE_API_ARENA_LAYOUT_H
#define PRECISE_API_ARENA_LAYOUT_H

#include "core/os/message.h"

#include <rtgc.h>

struct arena_header {
    uint32_t references : 31;
    uint32_t marked : 1;
    uint32_t link; /* the size of the data in bytes or, if marked, the handle's place */
};

/* It keeps the size that the header gave up to point at it. */
struct arena_handle {
    uint32_t object; /* its place */
    uint32_t data_bytes;
};

/* A place is an index from `base`. A reference is the address of a header or of a handle. */
union arena_word {
    struct arena_header header;
    struct arena_handle handle;
    union arena_word *reference;
    rtgc_arena_ref *root;
};

enum arena_phase { ARENA_IDLE, ARENA_MARK, ARENA_COMPACT, ARENA_CLEANUP };

enum {
    ARENA_WORD = sizeof(union arena_word),
    /* The addresses of the roots are the data of a list of objects. */
    ARENA_CHUNK_ROOTS = 15,
    /* A step moves an object of up to this many words whole, so only larger ones can be found in two pieces. */
    ARENA_WHOLE_WORDS = 64,
    /* The costs of work, in units of one reference scanned. */
    ARENA_OBJECT_COST = 2,
    ARENA_WORDS_PER_UNIT = 4,
};

/* The object that is being moved. Its first `done` words are at `to` and the rest still at `from`. */
struct arena_move {
    union arena_word *from, *to; /* `to` is NULL if there is none */
    size_t words, done;
};

struct arena_pace {
    size_t trigger; /* a cycle starts when fewer words than this are free */
    size_t rate;    /* units owed for each word allocated in this cycle */
    size_t debt;    /* units owed and not yet done */
    size_t largest; /* the largest recent allocation, in words */
};

struct arena_counts {
    uint64_t cycles, forced_cycles, forced_moves, failed_allocations, reclaimed_bytes, moved_bytes, max_step_work;
};

struct rtgc_arena {
    enum arena_phase phase;
    union arena_word *top, *limit, *end;
    union arena_word *scan, *next;
    size_t scanned;                    /* how many references of the object at `scan` are done */
    union arena_word *source, *target; /* in COMPACT, the words between them are free */
    struct arena_move move;
    size_t objects, references; /* in all objects, dead or alive */
    union arena_word *roots, *spare_roots;
    size_t newest_roots; /* how many the first chunk of `roots` holds; the others are full */
    struct arena_pace pace;
    struct arena_counts counts;
    union arena_word base[];
};

static inline bool arena_shows_handles(const rtgc_arena *arena)
{
    return arena->phase == ARENA_MARK || arena->phase == ARENA_COMPACT;
}

static inline bool arena_is_handle(const rtgc_arena *arena, const union arena_word *reference)
{
    return reference >= arena->limit;
}

static inline size_t arena_free_words(const rtgc_arena *arena)
{
    return (size_t)(arena->limit - arena->top);
}

static inline size_t arena_words(size_t references, size_t data_bytes)
{
    return 1 + references + (data_bytes + ARENA_WORD - 1) / ARENA_WORD;
}

static inline size_t arena_data_bytes(const rtgc_arena *arena, const union arena_word *object)
{
    return object->header.marked ? arena->base[object->header.link].handle.data_bytes : object->header.link;
}

static inline union arena_word *arena_object(rtgc_arena *arena, union arena_word *reference)
{
    return arena_is_handle(arena, reference) ? arena->base + reference->handle.object : reference;
}

/* Marks the object by linking it with `handle`, which it returns. */
static inline union arena_word *arena_link(rtgc_arena *arena, union arena_word *object, union arena_word *handle)
{
    handle->handle = (struct arena_handle){(uint32_t)(object - arena->base), object->header.link};
    object->header.marked = true;
    object->header.link = (uint32_t)(handle - arena->base);
    return handle;
}

/* A reference in the form that the program sees in this phase. In MARK that may put the object in the queue. */
static inline union arena_word *arena_visible(rtgc_arena *arena, union arena_word *reference)
{
    if (!reference)
        return NULL;
    if (!arena_shows_handles(arena))
        return arena_object(arena, reference);
    if (arena_is_handle(arena, reference))
        return reference;
    if (reference->header.marked)
        return arena->base + reference->header.link;
    return arena_link(arena, reference, arena->next++);
}

/* A chunk of roots has one reference, to the next chunk. */
static inline union arena_word *arena_chunk_link(rtgc_arena *arena, union arena_word *chunk)
{
    return arena_object(arena, chunk) + 1;
}

static inline union arena_word *arena_chunk_roots(rtgc_arena *arena, union arena_word *chunk)
{
    return arena_object(arena, chunk) + 2;
}

/* Aborts unless the reference is in the range that the program can see in this phase. */
static inline union arena_word *arena_checked(const rtgc_arena *arena, rtgc_arena_ref reference)
{
    union arena_word *word = (union arena_word *)reference;
    if (arena_shows_handles(arena) ? word >= arena->limit && word < arena->next
                                   : word >= arena->base && word < arena->top)
        return word;
    die("%s", word ? "an arena reference is from another arena, or was kept outside a root across an allocation or step"
                   : "an arena reference is null");
}

#endif
