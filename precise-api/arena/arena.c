/* The arena's interface: allocation, roots and access. */
#include "precise-api/arena/cycle.h"
#include "precise-api/arena/layout.h"

#include <string.h>

/* What the fields of a header and a handle can hold. */
#define MAX_REFERENCES ((size_t)INT32_MAX)
#define MAX_DATA_BYTES ((size_t)UINT32_MAX)
#define MAX_WORDS ((size_t)UINT32_MAX)

enum {
    /* A chunk of roots with its header, link and handle. Allocations leave this much free for rtgc_arena_root_add. */
    CHUNK_WORDS = ARENA_CHUNK_ROOTS + 3,
    /* A published figure, so it has room for struct rtgc_arena to grow. */
    CONTROL_BYTES = 256,
    FIXED_BYTES = CONTROL_BYTES + CHUNK_WORDS * ARENA_WORD,
};
_Static_assert(sizeof(rtgc_arena) + ARENA_WORD <= CONTROL_BYTES, "the control block fits at any alignment");
_Static_assert((int)CHUNK_WORDS <= (int)ARENA_WHOLE_WORDS, "a chunk of roots is never half moved");

static _Noreturn void misuse(const char *what, size_t asked, size_t available)
{
    die("arena %s %zu is out of range: the object has %zu", what, asked, available);
}

size_t rtgc_arena_object_bytes(size_t reference_count, size_t data_bytes)
{
    if (reference_count > MAX_REFERENCES || data_bytes > MAX_DATA_BYTES)
        return SIZE_MAX;
    return (arena_words(reference_count, data_bytes) + 1) * ARENA_WORD;
}

size_t rtgc_arena_buffer_bytes(size_t object_bytes, size_t roots)
{
    if (object_bytes > MAX_WORDS * ARENA_WORD || roots > MAX_WORDS)
        return SIZE_MAX;
    const size_t chunks = roots ? (roots + ARENA_CHUNK_ROOTS - 1) / ARENA_CHUNK_ROOTS : 1;
    const size_t smallest = rtgc_arena_object_bytes(0, 0);
    const size_t bytes =
        FIXED_BYTES + chunks * CHUNK_WORDS * ARENA_WORD + (object_bytes > smallest ? object_bytes : smallest);
    return bytes <= MAX_WORDS * ARENA_WORD ? bytes : SIZE_MAX;
}

rtgc_arena *rtgc_arena_create(void *buffer, size_t bytes)
{
    if (!buffer || bytes < rtgc_arena_buffer_bytes(0, 0))
        return NULL;
    const size_t words = (bytes - CONTROL_BYTES) / ARENA_WORD;
    rtgc_arena *arena = (rtgc_arena *)((char *)buffer + -(uintptr_t)buffer % ARENA_WORD);
    *arena = (rtgc_arena){.phase = ARENA_IDLE};
    arena->top = arena->base;
    arena->limit = arena->end = arena->base + (words < MAX_WORDS ? words : MAX_WORDS);
    arena->pace.trigger = arena_free_words(arena) / 2;
    return arena;
}

/* Allocates without collecting. NULL unless `headroom` words would be left free. */
static union arena_word *place(rtgc_arena *arena, size_t references, size_t data_bytes, size_t headroom)
{
    const size_t words = arena_words(references, data_bytes);
    /* An object put in the gap behind the compactor need not be moved by it. */
    const bool in_gap = arena->phase == ARENA_COMPACT && arena->source - arena->target >= (ptrdiff_t)words;
    if (arena_free_words(arena) < (in_gap ? 0 : words) + 1 + headroom)
        return NULL;
    union arena_word **frontier = in_gap ? &arena->target : &arena->top, *object = *frontier;
    *frontier += words;
    arena->limit--;
    arena->objects++;
    arena->references += references;
    object->header = (struct arena_header){.references = references & MAX_REFERENCES, .link = (uint32_t)data_bytes};
    memset(object + 1, 0, (words - 1) * ARENA_WORD);
    return arena_shows_handles(arena) ? arena_link(arena, object, arena->limit) : object;
}

static union arena_word *allocate(rtgc_arena *arena, size_t references, size_t data_bytes)
{
    const size_t words = rtgc_arena_object_bytes(references, data_bytes) / ARENA_WORD;
    if (words + CHUNK_WORDS > (size_t)(arena->end - arena->base))
        return NULL;
    arena_pay(arena, words);
    union arena_word *object = place(arena, references, data_bytes, CHUNK_WORDS);
    /* A cycle that is under way keeps what died after it began, so a second one may be needed. */
    for (int cycles = arena->phase == ARENA_IDLE ? 1 : 2; !object && cycles > 0; cycles--) {
        arena_work(arena, SIZE_MAX);
        arena->counts.forced_cycles++;
        object = place(arena, references, data_bytes, CHUNK_WORDS);
    }
    return object;
}

rtgc_arena_ref rtgc_arena_new(rtgc_arena *arena, size_t reference_count, size_t data_bytes)
{
    union arena_word *object = allocate(arena, reference_count, data_bytes);
    arena->counts.failed_allocations += !object;
    return (rtgc_arena_ref)object;
}

static union arena_word *pop_chunk(rtgc_arena *arena, union arena_word **list)
{
    union arena_word *chunk = *list;
    *list = arena_visible(arena, arena_chunk_link(arena, chunk)->reference);
    return chunk;
}

static void push_chunk(rtgc_arena *arena, union arena_word **list, union arena_word *chunk)
{
    arena_chunk_link(arena, chunk)->reference = *list;
    *list = chunk;
}

bool rtgc_arena_root_add(rtgc_arena *arena, rtgc_arena_ref *root)
{
    if (*root)
        arena_checked(arena, *root);
    if (!arena->roots || arena->newest_roots == ARENA_CHUNK_ROOTS) {
        union arena_word *chunk = arena->spare_roots ? pop_chunk(arena, &arena->spare_roots)
                                                     : place(arena, 1, ARENA_CHUNK_ROOTS * sizeof root, 0);
        if (!chunk)
            return false;
        push_chunk(arena, &arena->roots, chunk);
        arena->newest_roots = 0;
    }
    arena_chunk_roots(arena, arena->roots)[arena->newest_roots++].root = root;
    return true;
}

static union arena_word *find_root(rtgc_arena *arena, const rtgc_arena_ref *root)
{
    size_t count = arena->newest_roots;
    for (union arena_word *chunk = arena->roots; chunk; count = ARENA_CHUNK_ROOTS) {
        union arena_word *entries = arena_chunk_roots(arena, chunk);
        while (count-- > 0)
            if (entries[count].root == root)
                return &entries[count];
        chunk = arena_chunk_link(arena, chunk)->reference;
    }
    return NULL;
}

bool rtgc_arena_root_remove(rtgc_arena *arena, rtgc_arena_ref *root)
{
    union arena_word *entry = find_root(arena, root);
    if (!entry)
        return false;
    *entry = arena_chunk_roots(arena, arena->roots)[--arena->newest_roots];
    /* The chunk is kept, or adding and removing a root over and over would fill the arena with no step taken. */
    if (arena->newest_roots == 0) {
        push_chunk(arena, &arena->spare_roots, pop_chunk(arena, &arena->roots));
        arena->newest_roots = ARENA_CHUNK_ROOTS;
    }
    return true;
}

static union arena_word *object_of(rtgc_arena *arena, rtgc_arena_ref reference)
{
    return arena_object(arena, arena_checked(arena, reference));
}

static union arena_word *field_of(rtgc_arena *arena, rtgc_arena_ref reference, size_t index)
{
    union arena_word *object = object_of(arena, reference);
    if (index >= object->header.references)
        misuse("reference index", index, object->header.references);
    const bool left_behind = object == arena->move.to && 1 + index >= arena->move.done;
    return (left_behind ? arena->move.from : object) + 1 + index;
}

rtgc_arena_ref rtgc_arena_load(rtgc_arena *arena, rtgc_arena_ref object, size_t index)
{
    return (rtgc_arena_ref)arena_visible(arena, field_of(arena, object, index)->reference);
}

void rtgc_arena_store(rtgc_arena *arena, rtgc_arena_ref object, size_t index, rtgc_arena_ref value)
{
    field_of(arena, object, index)->reference = value ? arena_checked(arena, value) : NULL;
}

size_t rtgc_arena_reference_count(rtgc_arena *arena, rtgc_arena_ref object)
{
    return object_of(arena, object)->header.references;
}

size_t rtgc_arena_data_bytes(rtgc_arena *arena, rtgc_arena_ref object)
{
    return arena_data_bytes(arena, object_of(arena, object));
}

void *rtgc_arena_data(rtgc_arena *arena, rtgc_arena_ref object)
{
    union arena_word *header = object_of(arena, object);
    if (header == arena->move.to)
        arena_finish_move(arena);
    return header + 1 + header->header.references;
}

/* A range of an object's data: `head_bytes` of it at `head`, and the rest at `tail`. */
struct pieces {
    char *head, *tail;
    size_t head_bytes;
};

static struct pieces pieces_of(rtgc_arena *arena, rtgc_arena_ref reference, size_t offset, size_t bytes)
{
    union arena_word *object = object_of(arena, reference);
    const size_t size = arena_data_bytes(arena, object);
    if (offset > size || bytes > size - offset)
        misuse("data offset", offset > size ? offset : size, size);
    const size_t start = arena_words(object->header.references, 0) * ARENA_WORD + offset;
    const size_t moved = object == arena->move.to ? arena->move.done * ARENA_WORD : SIZE_MAX;
    if (start + bytes <= moved)
        return (struct pieces){(char *)object + start, NULL, bytes};
    const size_t head_bytes = moved > start ? moved - start : 0;
    return (struct pieces){(char *)object + start, (char *)arena->move.from + start + head_bytes, head_bytes};
}

void rtgc_arena_read(rtgc_arena *arena, rtgc_arena_ref object, size_t offset, void *to, size_t bytes)
{
    const struct pieces pieces = pieces_of(arena, object, offset, bytes);
    memmove(to, pieces.head, pieces.head_bytes);
    if (pieces.tail)
        memmove((char *)to + pieces.head_bytes, pieces.tail, bytes - pieces.head_bytes);
}

void rtgc_arena_write(rtgc_arena *arena, rtgc_arena_ref object, size_t offset, const void *from, size_t bytes)
{
    const struct pieces pieces = pieces_of(arena, object, offset, bytes);
    memmove(pieces.head, from, pieces.head_bytes);
    if (pieces.tail)
        memmove(pieces.tail, (const char *)from + pieces.head_bytes, bytes - pieces.head_bytes);
}

bool rtgc_arena_step(rtgc_arena *arena, size_t work)
{
    const size_t done = arena_work(arena, work ? work : 1);
    if (done > arena->counts.max_step_work)
        arena->counts.max_step_work = done;
    return arena->phase != ARENA_IDLE;
}

void rtgc_arena_collect(rtgc_arena *arena)
{
    if (arena->phase != ARENA_IDLE)
        arena_work(arena, SIZE_MAX);
    arena_work(arena, SIZE_MAX);
}

uint64_t rtgc_arena_stat(const rtgc_arena *arena, const char *key)
{
    const size_t free_words = arena_free_words(arena);
    const struct {
        const char *key;
        uint64_t value;
    } numbers[] = {
        {"cycles", arena->counts.cycles},
        {"forced_cycles", arena->counts.forced_cycles},
        {"forced_moves", arena->counts.forced_moves},
        {"failed_allocations", arena->counts.failed_allocations},
        {"reclaimed_bytes", arena->counts.reclaimed_bytes},
        {"moved_bytes", arena->counts.moved_bytes},
        {"max_step_work", arena->counts.max_step_work},
        {"used_bytes", ((size_t)(arena->end - arena->base) - free_words) * ARENA_WORD},
        {"free_bytes", (free_words > CHUNK_WORDS ? free_words - CHUNK_WORDS : 0) * ARENA_WORD},
    };
    for (size_t i = 0; key && i < sizeof numbers / sizeof *numbers; i++)
        if (strcmp(numbers[i].key, key) == 0)
            return numbers[i].value;
    return RTGC_NO_STAT;
}
