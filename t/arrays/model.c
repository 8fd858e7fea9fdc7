/* Threads make, change, copy and drop arrays of every shape, against plain models, while cycles run back to back. */
#include "support.h"

#include <stdatomic.h>

enum { THREADS = 3, SLOTS = 24, LEAST_OPERATIONS = 1500, LEAST_CYCLES = 10, SHARED_LENGTH = 20000 };

typedef struct item {
    uint64_t id;
} item;
RTGC_MOVABLE_TYPE(item_type, item);

/* The model of a reference array holds the items' ids, and 0 for NULL. */
struct model {
    size_t size, length;
    bool references;
    unsigned char *bytes;
};

struct worker {
    uint64_t state, ids, faults;
    struct model models[SLOTS];
};

static rtgc_array *shared;
static atomic_size_t allocated;

static size_t below(struct worker *w, size_t limit)
{
    return next_random(&w->state) % limit;
}

static uint64_t id_of(item *found)
{
    return found ? rtgc_load(found, id) : 0;
}

static void compare(struct worker *w, rtgc_array *array, const struct model *m)
{
    w->faults += rtgc_array_length(array) != m->length || rtgc_array_element_bytes(array) != m->size;
    for (size_t i = 0; m->references && i < m->length; i++)
        w->faults += id_of(rtgc_array_load(array, i)) != ((uint64_t *)m->bytes)[i];
    for (size_t i = 0; !m->references && i < m->length;) {
        rtgc_span span = rtgc_array_span(array, i);
        must(span.length >= 1 && span.length <= m->length - i);
        size_t inside = below(w, span.length);
        w->faults += rtgc_array_at(array, i + inside) != (char *)span.data + inside * m->size;
        w->faults += memcmp(span.data, m->bytes + i * m->size, span.length * m->size) != 0;
        i += span.length;
    }
}

static void replace(struct worker *w, rtgc_array *table, size_t slot)
{
    static const size_t sizes[] = {1, 8, 8, 3, 24, 100, 129, 256, 257, 1000};
    struct model *m = &w->models[slot];
    free(m->bytes);
    m->references = !below(w, 3);
    m->size = m->references ? 8 : sizes[below(w, COUNT(sizes))];
    size_t bytes = below(w, 150) ? below(w, (size_t)64 << below(w, 12)) : below(w, 1500 * KIB);
    m->length = bytes / m->size;
    m->bytes = calloc(m->length + 1, m->size);
    rtgc_array *array = m->references ? rtgc_ref_array_new(m->length) : rtgc_array_new(m->size, m->length);
    must(array);
    allocated += bytes;
    rtgc_array_store(table, slot, array);
}

static void change(struct worker *w, rtgc_array *array, struct model *m)
{
    size_t first = below(w, m->length + 1), count = below(w, m->length - first + 1);
    if (!m->references) {
        uint64_t stamp = next_random(&w->state);
        for (size_t i = 0; i < count * m->size; i++)
            m->bytes[first * m->size + i] = (unsigned char)(stamp + i % 251);
        rtgc_array_write(array, first, m->bytes + first * m->size, count);
        return;
    }
    for (size_t i = first; i < first + count; i += 1 + count / 100) {
        item *made = rtgc_new(&item_type);
        rtgc_store(made, id, ++w->ids);
        rtgc_array_store(array, i, made);
        ((uint64_t *)m->bytes)[i] = w->ids;
    }
}

static void copy(struct worker *w, rtgc_array *table, size_t to_slot)
{
    struct model *to = &w->models[to_slot], *from = &w->models[below(w, SLOTS)];
    if (from->size != to->size || from->references != to->references)
        from = to;
    size_t count = below(w, (to->length < from->length ? to->length : from->length) + 1);
    size_t to_index = below(w, to->length - count + 1), from_index = below(w, from->length - count + 1);
    rtgc_array_copy(rtgc_array_load(table, to_slot), to_index, rtgc_array_load(table, (size_t)(from - w->models)),
                    from_index, count);
    memmove(to->bytes + to_index * to->size, from->bytes + from_index * to->size, count * to->size);
}

/* Each thread in turn replaces an array that all of them read. */
static void use_shared(struct worker *w)
{
    rtgc_array *array = rtgc_get(&shared);
    if (!array || !below(w, 10)) {
        must(array = rtgc_array_new(sizeof(uint32_t), SHARED_LENGTH));
        for (uint32_t i = 0; i < SHARED_LENGTH; i++)
            *(uint32_t *)rtgc_array_at(array, i) = i;
        rtgc_set(&shared, array);
    }
    uint32_t some[100];
    size_t first = below(w, SHARED_LENGTH - COUNT(some));
    rtgc_array_read(array, first, some, COUNT(some));
    for (size_t i = 0; i < COUNT(some); i++) {
        size_t index = below(w, SHARED_LENGTH);
        w->faults += some[i] != first + i || *(uint32_t *)rtgc_array_at(array, index) != index;
    }
}

static void *work(void *argument)
{
    struct worker *w = argument;
    rtgc_array *table = rtgc_ref_array_new(SLOTS);
    for (size_t slot = 0; slot < SLOTS; slot++)
        replace(w, table, slot);
    for (size_t n = 0; n < LEAST_OPERATIONS || rtgc_stat("precise_cycles") < LEAST_CYCLES; n++) {
        size_t slot = below(w, SLOTS), choice = below(w, 10);
        if (choice < 2) {
            compare(w, rtgc_array_load(table, slot), &w->models[slot]);
            replace(w, table, slot);
        } else if (choice < 5) {
            change(w, rtgc_array_load(table, slot), &w->models[slot]);
        } else if (choice < 8) {
            copy(w, table, slot);
        } else {
            use_shared(w);
        }
    }
    for (size_t slot = 0; slot < SLOTS; slot++)
        compare(w, rtgc_array_load(table, slot), &w->models[slot]);
    return NULL;
}

static void run(void)
{
    static struct worker workers[THREADS];
    pthread_t threads[THREADS];
    uint64_t seed = test_seed(), faults = 0;
    rtgc_root_add(&shared);
    for (size_t i = 0; i < THREADS; i++) {
        workers[i].state = next_random(&seed);
        threads[i] = start_thread(work, &workers[i]);
    }
    for (size_t i = 0; i < THREADS; i++) {
        join_thread(threads[i]);
        faults += workers[i].faults;
    }
    is(faults, 0, "every array matches its model");
    if (setting_is("RTGC_ARRAYS", "contiguous"))
        is(rtgc_stat("fragmented_arrays"), 0, "with memory to spare, none was fragmented");
    else
        ok(rtgc_stat("spines_replicated") > LEAST_CYCLES, "spines moved meanwhile");
    rtgc_collect();
    ok(allocated > 10 * MIB && rtgc_stat("typed_live_bytes") < MIB, "the dropped arrays were reclaimed");
}

static void stress_at(const char *level)
{
    setenv("RTGC_ARRAYS", level, 1);
    setenv("RTGC_STRESS", "1", 1);
    setenv("RTGC_VERIFY", "1", 1);
}

static void contiguous(void)
{
    stress_at("contiguous");
}

static void fragmented(void)
{
    stress_at("fragmented");
}

static void worst(void)
{
    stress_at("worst");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"contiguous", run, contiguous}, {"fragmented", run, fragmented}, {"worst", run, worst}};
    return run_cases(argv, cases, COUNT(cases));
}
