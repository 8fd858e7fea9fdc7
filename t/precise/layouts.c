/* Tagged values, types made at run time, tails of structs, trace functions, copying and the heap walk. */
#include "runtime.h"

typedef struct leaf {
    long key, spare;
} leaf;
RTGC_MOVABLE_TYPE(leaf_type, leaf);

enum { MANY = 1000 };
static rtgc_weak_slot watches[MANY];
static void *root;

static OPAQUE leaf *watched(long key)
{
    leaf *made = RTGC_NEW(leaf_type);
    rtgc_store(made, key, key);
    rtgc_root_add(&watches[key]);
    rtgc_weak_store(&watches[key], made);
    return made;
}

/* The tests keep the leaves that have even keys. */
static void check_even(leaf *(*leaf_at)(long index), const char *name)
{
    for (int i = 0; i < 3; i++)
        rtgc_compact();
    long wrong = 0;
    for (long i = 0; i < MANY; i++)
        wrong += i % 2 ? !rtgc_weak_slot_is_cleared(&watches[i])
                       : !rtgc_same(rtgc_weak_load(&watches[i]), leaf_at(i)) || rtgc_load(leaf_at(i), key) != i;
    is(wrong, 0, name);
}

struct slot {
    int hash;
    rtgc_value value;
};

typedef struct table {
    rtgc_value first;
    struct slot slots[];
} table;
RTGC_MOVABLE_TAIL_TYPE(table_type, table, slots, first, slots[0].value);

static uintptr_t integers[MANY];

static void fill_table(void)
{
    table *small = RTGC_NEW_VECTOR(table_type, MANY / 2), *made = small;
    for (long i = 0; i < MANY; i++) {
        made = i == MANY / 2 ? rtgc_resize(small, MANY / 2, MANY) : made;
        const rtgc_value value = i % 2 ? integer_like(watched(i)) : boxed(watched(i));
        rtgc_store(made, slots[i].value, value);
        rtgc_store(made, slots[i].hash, (int)i);
        integers[i] = ~value.bits;
    }
    rtgc_set(&root, made);
}

static leaf *in_table(long index)
{
    return unboxed(rtgc_load((table *)root, slots[index].value));
}

static void tagged(void)
{
    rtgc_root_add(&root);
    apart(fill_table);
    check_even(in_table, "references in a tail of structs are followed, and integers are not");
    long changed[2] = {0, 0};
    for (long i = 0; i < MANY; i++) {
        changed[i % 2] += rtgc_load((table *)root, slots[i].value).bits != ~integers[i];
        must(rtgc_load((table *)root, slots[i].hash) == i);
    }
    ok(changed[0] > MANY / 4 && changed[1] == 0, "only references are rewritten");
    volatile rtgc_value local = boxed(in_table(0));
    rtgc_set(&root, NULL);
    scrub();
    rtgc_compact();
    ok(!rtgc_weak_slot_is_cleared(&watches[0]) && rtgc_load((leaf *)unboxed(local), key) == 0,
       "a value in a local counts");
}

static void nan_boxes(void)
{
    use_nan_boxes();
    tagged();
    ok(rtgc_values_describe(&tags_in_use.format) && !rtgc_values_describe(&(rtgc_value_format){~7UL, {{1, 1}}}) &&
           errno == EBUSY,
       "the format is described once");
}

static void low_tags(void)
{
    const rtgc_value_format bad[] = {
        {~7UL}, {0xffff, {{1, 1}}}, {~7UL, {{0xff, 1}}}, {~7UL, {{1, 2}}}, {~0UL, {{1UL << 63, 1UL << 63}}}};
    for (size_t i = 0; i < COUNT(bad); i++)
        ok(!rtgc_values_describe(&bad[i]) && errno == EINVAL, "bad format %zu is refused", i);
    use_low_tags();
    tagged();
}

/* Lua's TValue. */
struct variant {
    union {
        leaf *object;
        uintptr_t number;
    };
    char is_object;
};

static void trace_variant(rtgc_tracer *tracer, const void *part)
{
    const struct variant *variant = part;
    if (__atomic_load_n(&variant->is_object, __ATOMIC_ACQUIRE))
        rtgc_trace(tracer, __atomic_load_n(&variant->object, __ATOMIC_ACQUIRE));
}

static const rtgc_type_spec variants_spec = {"variants", .element = {sizeof(struct variant), .trace = trace_variant}};

static void fill_variants(void)
{
    struct variant *made = rtgc_new_vector(rtgc_type_new(&variants_spec), MANY);
    for (long i = 0; i < MANY; i++) {
        made[i].is_object = i % 2 == 0;
        if (i % 2)
            made[i].number = (uintptr_t)watched(i);
        else
            rtgc_set(&made[i].object, watched(i));
    }
    rtgc_set(&root, made);
}

static leaf *in_variants(long index)
{
    return ((struct variant *)root)[index].object;
}

static void unions(void)
{
    rtgc_root_add(&root);
    apart(fill_variants);
    check_even(in_variants, "a trace function picks the references out of a tail of unions");
}

static void anchors(void)
{
    unions();
    is(rtgc_stat("moved_objects"), 0, "and what it reports stays in place");
}

/* Strong and weak slots by turns, 50 pairs in the head and the rest in the tail. */
enum { HEAD_SLOTS = 100 };

static void fill_made_type(void)
{
    rtgc_slots rows[HEAD_SLOTS];
    for (size_t i = 0; i < HEAD_SLOTS; i++)
        rows[i] = (rtgc_slots){i * sizeof(void *), 1, i % 2 ? RTGC_WEAK : RTGC_POINTER};
    char name[] = "record";
    const rtgc_type_spec spec = {name, {sizeof(void *[HEAD_SLOTS]), rows, HEAD_SLOTS}, {sizeof(void *[2]), rows, 2}};
    const rtgc_type *type = rtgc_type_new(&spec);
    ok(type && type == rtgc_type_new(&spec), "equal specs give one type");
    memset(rows, 0, sizeof rows);
    name[0] = 'x';
    void **made = rtgc_new_vector(type, (MANY - HEAD_SLOTS) / 2);
    for (long i = 0; i < MANY; i++)
        i % 2 ? rtgc_weak_store((rtgc_weak_slot *)&made[i], watched(i)) : rtgc_set(&made[i], watched(i));
    rtgc_weak_store((rtgc_weak_slot *)&made[MANY - 1], made[0]);
    rtgc_set(&root, rtgc_resize(made, (MANY - HEAD_SLOTS) / 2, MANY));
    rtgc_object_info info;
    ok(rtgc_object_describe((char *)root + 9, &info) && info.object == root && info.type == type &&
           strcmp(info.name, "record") == 0 && rtgc_has_type(root, type) && !rtgc_has_type(root, &leaf_type) &&
           !rtgc_object_describe(&info, &info),
       "an object says what it is");
}

static leaf *in_slots(long index)
{
    return ((leaf **)root)[index];
}

static void made_types(void)
{
    rtgc_root_add(&root);
    apart(fill_made_type);
    check_even(in_slots, "a type made at run time has strong slots and weak ones");
    long cleared = 0;
    for (long i = 1; i < MANY; i += 2)
        cleared += rtgc_weak_slot_is_cleared((rtgc_weak_slot *)root + i);
    ok(cleared == MANY / 2 - 1 && rtgc_same(rtgc_weak_load((rtgc_weak_slot *)root + MANY - 1), in_slots(0)),
       "which are cleared, or follow their objects");

    const rtgc_slots odd = {4, 1}, beyond = {8, 2}, weak = {0, 1, RTGC_WEAK}, unknown = {0, 1, 7},
                     backwards[] = {{8, 1}, {0, 1}};
    const rtgc_type_spec bad[] = {
        {NULL, {16}},
        {"a", {16, &odd, 1}},
        {"a", {16, &beyond, 1}},
        {"a", {16, &weak, 1}, .movable = true},
        {"a", {16, &unknown, 1}},
        {"a", {16, backwards, 2}},
        {"a", {16, NULL, 1}},
        {"a", {16}, .alignment = 24},
        {"a", {16, .trace = trace_variant}, .movable = true},
        {"a", {12}, {8, &weak, 1}},
        {"a", {SIZE_MAX}},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        ok(!rtgc_type_new(&bad[i]) && errno == EINVAL, "bad spec %zu is refused", i);
    ok(!rtgc_new_vector(&leaf_type, 1) && errno == EINVAL && !rtgc_new_vector(&table_type, SIZE_MAX / 16 + 2) &&
           errno == ENOMEM && !rtgc_resize(root, 100 * MANY, 1) && errno == EINVAL && !rtgc_resize(&root, 0, 1),
       "so are bad vectors");
}

typedef struct row {
    long unused;
    leaf *items[];
} row;
RTGC_MOVABLE_VECTOR_TYPE(row_type, row, items);

/* Each turn takes one reference out of the row, slides the rest along, and puts it back at the other end. */
static void copying(void)
{
    row *ring = RTGC_NEW_VECTOR(row_type, MANY);
    for (long i = 0; i < MANY; i++)
        rtgc_store(ring, items[i], watched(i));
    uint64_t random = test_seed();
    long offset = 0, wrong = 0;
    while (cycles() < 30) {
        const bool left = next_random(&random) % 3;
        leaf *taken = rtgc_load(ring, items[left ? 0 : MANY - 1]);
        rtgc_copy(ring->items + !left, ring->items + left, (MANY - 1) * sizeof(leaf *));
        rtgc_copy(&ring->items[left ? MANY - 1 : 0], &taken, sizeof taken);
        offset += left ? 1 : MANY - 1;
        ring = next_random(&random) % 8 ? ring : rtgc_resize(ring, MANY, MANY);
    }
    for (long i = 0; i < MANY; i++)
        wrong += rtgc_load(rtgc_load(ring, items[i]), key) != (i + offset) % MANY;
    is(wrong, 0, "overlapping copies and resizes lose nothing while objects are marked and moved");
    static char ours[10000], libcs[sizeof ours];
    for (int round = 0; round < 200; round++) {
        const size_t to = next_random(&random) % 40, from = next_random(&random) % 40,
                     bytes = next_random(&random) % 9900;
        for (size_t i = 0; i < sizeof ours; i++)
            ours[i] = libcs[i] = (char)(i * 7 + i / 256);
        rtgc_copy(ours + to, ours + from, bytes);
        wrong += memcmp(ours, memmove(libcs + to, libcs + from, bytes) - to, sizeof ours) != 0;
    }
    is(wrong, 0, "rtgc_copy agrees with memmove at any alignment");
}

struct census {
    long leaves, keys, tables, texts, limit;
};

static bool count_object(const rtgc_object_info *info, void *data)
{
    struct census *census = data;
    if (info->type && rtgc_has_type(info->object, &leaf_type)) {
        if (census->leaves++ == 10)
            rtgc_compact();
        census->keys += rtgc_load((leaf *)info->object, key) * (info->bytes == sizeof(leaf));
    }
    census->tables += strcmp(info->name, "table") == 0 && info->bytes > MANY * sizeof(struct slot);
    census->texts += !info->type && strcmp(info->name, "data") == 0 && strcmp(info->object, "text") == 0;
    return --census->limit;
}

static void walking(void)
{
    use_nan_boxes();
    rtgc_root_add(&root);
    apart(fill_table);
    const char *text = rtgc_strdup("text");
    struct census census = {0};
    ok(rtgc_walk(count_object, &census) && census.leaves == MANY / 2 && census.keys == MANY / 2 * (MANY / 2 - 1) &&
           census.tables == 1 && census.texts == 1,
       "a walk shows each live object once, with its type and size, though objects move meanwhile (%ld leaves)",
       census.leaves);
    census.limit = 3;
    ok(rtgc_walk(count_object, &census) && census.limit == 0, "and stops when it is told to");
    rtgc_keep_alive(text);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"nan-boxes", nan_boxes, stressed_coco},
        {"low-tags", low_tags, stressed_pin},
        {"unions", unions, stressed},
        {"anchors", anchors, calm},
        {"made", made_types, stressed},
        STRESSED_WITH_EACH_MOVER("copying", copying),
        {"walk", walking, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
