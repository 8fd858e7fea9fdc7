#include "precise-api/collector/leftovers.h"

#include "core/base/settings.h"
#include "core/os/memory.h"

/* A slot has one place in each level, next to its neighbours'. If all are taken, it has the last. */
static const size_t level_sizes[] = {65521, 524287, 1048573, 2097143};
#define NOTES (65521 + 524287 + 1048573 + 2097143)
#define MOST_RETIRED 4096

/* Inverted, so that they are no roots of the conservative cycle. */
struct note {
    _Atomic uintptr_t slot, word;
};

struct retired {
    _Atomic uintptr_t start, end;
};

struct tables {
    struct retired retired[MOST_RETIRED];
    struct note notes[NOTES];
};

static struct tables *_Atomic tables;

static struct tables *make_tables(void)
{
    struct tables *made = settings.verify && !atomic_load(&tables) ? os_allocate(sizeof *made) : NULL;
    if (made && !atomic_compare_exchange_strong(&tables, &(struct tables *){NULL}, made))
        os_deallocate(made, sizeof *made);
    return atomic_load(&tables);
}

/* The slot's note, or else the one that it would take. */
static struct note *note_for(struct tables *in, uintptr_t slot)
{
    struct note *level = in->notes, *note = NULL;
    for (size_t i = 0; i < COUNT_OF(level_sizes); level += level_sizes[i++]) {
        note = &level[slot / sizeof slot % level_sizes[i]];
        if (!atomic_load(&note->slot) || atomic_load(&note->slot) == ~slot)
            break;
    }
    return note;
}

void leftovers_note(uintptr_t slot, uintptr_t word)
{
    struct tables *in = word ? make_tables() : NULL;
    if (!in)
        return;
    struct note *note = note_for(in, slot);
    atomic_store(&note->slot, ~slot);
    atomic_store(&note->word, ~word);
}

void leftovers_retire(struct range memory)
{
    struct tables *in = range_bytes(memory) ? make_tables() : NULL;
    for (size_t i = 0, first = hash_mix(memory.start, memory.end) >> 32; in && i < MOST_RETIRED; i++) {
        struct retired *retired = &in->retired[(first + i) % MOST_RETIRED];
        uintptr_t seen = 0;
        if (atomic_compare_exchange_strong(&retired->start, &seen, ~memory.start)) {
            atomic_store(&retired->end, ~memory.end);
            return;
        }
        if (seen == ~memory.start && atomic_load(&retired->end) == ~memory.end)
            return;
    }
}

void leftovers_take_retired(struct range_visitor *visitor)
{
    struct tables *in = atomic_load(&tables);
    for (size_t i = 0; in && i < MOST_RETIRED; i++) {
        struct retired *retired = &in->retired[i];
        const uintptr_t end = load_relaxed(&retired->end) ? atomic_exchange(&retired->end, 0) : 0;
        if (end)
            visitor->visit(visitor, (struct range){~atomic_exchange(&retired->start, 0), ~end});
    }
}

bool leftovers_have(uintptr_t slot, uintptr_t word)
{
    struct tables *in = atomic_load(&tables);
    if (!in)
        return false;
    for (size_t i = 0; i < MOST_RETIRED; i++) {
        const uintptr_t end = atomic_load(&in->retired[i].end);
        if (end && range_has((struct range){~atomic_load(&in->retired[i].start), ~end}, slot))
            return true;
    }
    const struct note *note = note_for(in, slot);
    return atomic_load(&note->slot) == ~slot && atomic_load(&note->word) == ~word;
}
