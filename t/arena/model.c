/* Random allocations, loads, stores, root changes and steps, checked against a model of the object graph. */
#include "support.h"

enum { ROOTS = 40, OBJECTS = 60000, OPERATIONS = 100000, MAX_DATA = 3000 };

struct model {
    size_t references, bytes;
    int *fields; /* 0 is null */
    unsigned char *data;
    int visit;
    rtgc_arena_ref seen_as;
};

static struct model objects[OBJECTS];
static int object_count, visit, root_ids[ROOTS];
static rtgc_arena_ref roots[ROOTS];
static bool registered[ROOTS];
static rtgc_arena *arena;
static uint64_t state;
static size_t faults;

static size_t below(size_t limit)
{
    return next_random(&state) % limit;
}

/* Compares everything reachable from here, and returns what it takes of the buffer. */
static size_t compare(rtgc_arena_ref object, int id)
{
    if (!object || !id) {
        faults += object || id;
        return 0;
    }
    struct model *model = &objects[id];
    if (model->visit == visit) {
        faults += model->seen_as != object;
        return 0;
    }
    model->visit = visit;
    model->seen_as = object;
    must(rtgc_arena_reference_count(arena, object) == model->references);
    must(rtgc_arena_data_bytes(arena, object) == model->bytes);
    static unsigned char copy[MAX_DATA];
    rtgc_arena_read(arena, object, 0, copy, model->bytes);
    faults += memcmp(copy, model->data, model->bytes) != 0;
    size_t bytes = rtgc_arena_object_bytes(model->references, model->bytes);
    for (size_t i = 0; i < model->references; i++)
        bytes += compare(rtgc_arena_load(arena, object, i), model->fields[i]);
    return bytes;
}

static size_t compare_all(void)
{
    size_t bytes = 0;
    visit++;
    for (int i = 0; i < ROOTS; i++)
        bytes += compare(roots[i], root_ids[i]);
    return bytes;
}

static int walk(rtgc_arena_ref *object)
{
    size_t root = below(ROOTS);
    int id = root_ids[root];
    *object = roots[root];
    for (size_t hops = below(6); hops > 0 && id && objects[id].references; hops--) {
        size_t i = below(objects[id].references);
        rtgc_arena_ref next = rtgc_arena_load(arena, *object, i);
        must(!next == !objects[id].fields[i]);
        if (!next)
            break;
        *object = next;
        id = objects[id].fields[i];
    }
    return id;
}

static void attach(rtgc_arena_ref object, int id)
{
    rtgc_arena_ref holder;
    struct model *model = &objects[walk(&holder)];
    size_t root = below(ROOTS);
    if (holder && model->references && below(12)) {
        size_t i = below(model->references);
        rtgc_arena_store(arena, holder, i, object);
        model->fields[i] = id;
    } else if (registered[root]) {
        roots[root] = object;
        root_ids[root] = id;
    }
}

static void allocate(size_t buffer_bytes)
{
    size_t references = below(30) ? below(5) : below(300), bytes = below(30) ? below(70) : below(MAX_DATA);
    rtgc_arena_ref object = rtgc_arena_new(arena, references, bytes);
    if (!object) {
        size_t needed = compare_all() + rtgc_arena_object_bytes(references, bytes);
        faults += rtgc_arena_buffer_bytes(needed, ROOTS) <= buffer_bytes;
        return;
    }
    must(++object_count < OBJECTS);
    objects[object_count] =
        (struct model){references, bytes, calloc(references + 1, sizeof(int)), calloc(bytes + 1, 1)};
    attach(object, object_count);
}

static void scribble(void)
{
    rtgc_arena_ref object;
    struct model *model = &objects[walk(&object)];
    if (!object)
        return;
    size_t offset = below(model->bytes + 1), bytes = below(model->bytes - offset + 1), first = below(256);
    for (size_t i = 0; i < bytes; i++)
        model->data[offset + i] = (unsigned char)(first + i * 7);
    if (below(3))
        rtgc_arena_write(arena, object, offset, model->data + offset, bytes);
    else
        memcpy((char *)rtgc_arena_data(arena, object) + offset, model->data + offset, bytes);
}

static void toggle_root(void)
{
    size_t root = below(ROOTS);
    if (!registered[root]) {
        registered[root] = rtgc_arena_root_add(arena, &roots[root]);
    } else if (!below(8)) {
        must(rtgc_arena_root_remove(arena, &roots[root]));
        registered[root] = false;
        roots[root] = NULL;
        root_ids[root] = 0;
    }
}

static void operate(size_t buffer_bytes)
{
    size_t choice = below(100);
    rtgc_arena_ref object;
    if (choice < 35) {
        allocate(buffer_bytes);
    } else if (choice < 45) {
        int id = walk(&object);
        attach(object, id);
    } else if (choice < 46) {
        attach(NULL, 0);
    } else if (choice < 75) {
        scribble();
    } else if (choice < 77) {
        toggle_root();
    } else {
        rtgc_arena_step(arena, below(40));
    }
}

/* Returns how many allocations failed. */
static uint64_t run(size_t buffer_bytes)
{
    enum { GUARD = 67 };
    char *memory = memset(malloc(buffer_bytes + 2 * GUARD), 0x5a, buffer_bytes + 2 * GUARD);
    arena = rtgc_arena_create(memory + GUARD, buffer_bytes);
    for (int i = 0; i < ROOTS; i++) {
        roots[i] = NULL;
        root_ids[i] = 0;
        must(registered[i] = rtgc_arena_root_add(arena, &roots[i]));
    }
    faults = 0;
    for (int i = 0; i < OPERATIONS; i++) {
        operate(buffer_bytes);
        /* Seldom, because loading everything does the marker's work for it. */
        if (!below(400))
            compare_all();
    }
    rtgc_arena_collect(arena);
    size_t live = compare_all(), chunks = rtgc_arena_buffer_bytes(16, ROOTS) - rtgc_arena_buffer_bytes(16, 15) + 144;
    ok(faults == 0, "%zu bytes: the graph matches the model, and only what cannot fit is refused", buffer_bytes);
    is(rtgc_arena_stat(arena, "used_bytes"), live + chunks, "a collection leaves the reachable objects and no more");
    ok(rtgc_arena_stat(arena, "cycles") > 20 && rtgc_arena_stat(arena, "moved_bytes") > buffer_bytes,
       "cycles ran and objects moved");
    ok(filled_with(memory, 0x5a, GUARD) && filled_with(memory + GUARD + buffer_bytes, 0x5a, GUARD),
       "nothing outside the buffer was written");
    uint64_t failed = rtgc_arena_stat(arena, "failed_allocations");
    for (; object_count > 0; object_count--) {
        free(objects[object_count].fields);
        free(objects[object_count].data);
    }
    free(memory);
    return failed;
}

int main(void)
{
    state = test_seed();
    ok(run(12 * KIB) > 0, "the smallest buffer was full at times");
    run(60 * KIB + 5);
    run(MIB);
    return done_testing();
}
