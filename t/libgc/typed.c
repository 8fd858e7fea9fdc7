/* Descriptors are honoured: the words that they name keep objects alive, and the others do not. */
#include "boehm.h"

#include <gc/gc_gcj.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>

/* In each shape, one word in `stride` is a pointer, beginning with word 3, and the word before it is not. */
static struct shape {
    const char *name;
    void **(*make)(void);
    size_t stride;
    void **object;
    int deaths, weak_deaths;
} * shape;

enum { FIRST = 3, WORDS = FIRST + 2 * FLOCK };

static GC_descr every_other(size_t first, size_t words)
{
    GC_word bitmap[4] = {0};
    for (size_t i = first; i < words; i += 2)
        GC_set_bit(bitmap, i);
    return GC_make_descriptor(bitmap, words);
}

static void **make_long(void)
{
    return GC_malloc_explicitly_typed(WORDS * sizeof(void *), every_other(FIRST, WORDS));
}

static void **make_array(void)
{
    return GC_calloc_explicitly_typed(WORDS, 2 * sizeof(void *), every_other(1, 2));
}

static void **make_large_array(void)
{
    return GC_calloc_explicitly_typed(FLOCK * 1024, 2 * sizeof(void *), every_other(1, 2));
}

static void **make_kind(void)
{
    return GC_generic_malloc(WORDS * sizeof(void *), GC_new_kind(GC_new_free_list(), every_other(FIRST, WORDS), 0, 1));
}

static void **make_self_describing(void)
{
    void **object =
        GC_generic_malloc(WORDS * sizeof(void *), GC_new_kind(GC_new_free_list(), 8 | GC_DS_PER_OBJECT, 0, 1));
    object[1] = (void *)every_other(FIRST, WORDS);
    return object;
}

static void **make_gcj_with(GC_word *type)
{
    type[1] = every_other(FIRST, WORDS);
    GC_init_gcj_malloc(0, NULL);
    return GC_gcj_malloc(WORDS * sizeof(void *), type);
}

static void **make_gcj(void)
{
    static GC_word type[2];
    return make_gcj_with(type);
}

static void **make_gcj_of_heap_type(void)
{
    return make_gcj_with(GC_malloc_uncollectable(2 * sizeof(GC_word)));
}

static void fill(void)
{
    shape->object = shape->make();
    for (size_t i = 0; i < FLOCK; i++) {
        shape->object[FIRST + i * shape->stride] = memset(counted(56, &shape->deaths), i + 1, 56);
        shape->object[FIRST + i * shape->stride - 1] = counted(56, &shape->weak_deaths);
    }
}

static bool is_whole(void)
{
    void *flock[FLOCK];
    for (size_t i = 0; i < FLOCK; i++)
        flock[i] = shape->object[FIRST + i * shape->stride];
    return flock_is_whole(flock) && !shape->deaths;
}

enum { ENTRIES = 2000 };
static struct entry {
    void *key, *value;
} * table[ENTRIES];
static void **unscanned;

static void make_table(void)
{
    const GC_descr descriptor = every_other(1, 2);
    unscanned = GC_malloc_atomic_uncollectable(ENTRIES * sizeof *unscanned);
    for (int i = 0; i < ENTRIES; i++) {
        struct entry *entry = table[i] = GC_malloc_explicitly_typed(sizeof *entry, descriptor);
        entry->value = memset(GC_malloc(56), 7, 56);
        GC_general_register_disappearing_link(&entry->key, entry->key = GC_malloc(56));
        GC_general_register_disappearing_link(&unscanned[i], unscanned[i] = i % 2 ? entry->value : GC_malloc(56));
    }
}

/* The only pointer to each value keeps moving to a new typed object. */
static bool survives_moves(void)
{
    const GC_descr descriptor = every_other(1, 2);
    bool whole = true;
    for (GC_word end = GC_get_gc_no() + 8, i = 0; GC_get_gc_no() < end; i = (i + 7) % ENTRIES) {
        struct entry *entry = GC_malloc_explicitly_typed(sizeof *entry, descriptor);
        entry->value = table[i]->value;
        table[i]->value = NULL;
        table[i] = entry;
        whole &= all_bytes(entry->value, 7, 56);
        make_garbage(256);
    }
    return whole;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", "RTGC_VERIFY=1", NULL);
    GC_INIT();
    static struct shape shapes[] = {
        {"a long bitmap", make_long, 2},
        {"an array", make_array, 2},
        {"a large array", make_large_array, 2000},
        {"a kind", make_kind, 2},
        {"a descriptor in the object", make_self_describing, 2},
        {"gcj", make_gcj, 2},
        {"gcj with its type in the heap", make_gcj_of_heap_type, 2},
    };
    enum { SHAPES = sizeof shapes / sizeof *shapes };
    for (shape = shapes; shape < shapes + SHAPES; shape++)
        apart(fill);
    apart(make_table);
    apart(collect_and_reuse);
    for (shape = shapes; shape < shapes + SHAPES; shape++) {
        ok(is_whole(), "%s: its pointers keep their objects", shape->name);
        ok(shape->weak_deaths > FLOCK * 9 / 10, "%s: its other words do not (%d died)", shape->name,
           shape->weak_deaths);
    }
    size_t bytes;
    ok(GC_get_kind_and_size(shapes[5].object, &bytes) == GC_gcj_kind && bytes >= WORDS * sizeof(void *),
       "an object knows its kind and size");

    int cleared = 0, cleared_unscanned = 0, whole = 0;
    for (int i = 0; i < ENTRIES; i++) {
        cleared += !table[i]->key;
        cleared_unscanned += !unscanned[i];
        whole += all_bytes(table[i]->value, 7, 56) && (i % 2 == 0 || unscanned[i] == table[i]->value);
    }
    ok(cleared > ENTRIES * 9 / 10, "links in typed objects are cleared (%d were)", cleared);
    ok(cleared_unscanned > ENTRIES / 2 * 9 / 10, "so are those in atomic uncollectable ones (%d)", cleared_unscanned);
    is(whole, ENTRIES, "and the values beside them stay");
    ok(survives_moves(), "typed objects that are written during a cycle keep what they are given");
    return done_testing();
}
