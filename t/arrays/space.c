/* Fragger against the formula: fill the heap with small arrays, drop every other one, and fill it with large ones. */
#include "layouts.h"

/* FIXED is what docs/arrays.md sets aside. */
#define LIMIT (50 * MIB)
#define FIXED (256 * KIB)

static rtgc_array *table;

static size_t fill(size_t stride, size_t length)
{
    size_t count = 0;
    for (rtgc_array *array; (array = rtgc_array_new(1, length)); count++) {
        *(size_t *)rtgc_array_at(array, 0) = count * stride;
        *(char *)rtgc_array_at(array, length - 1) = 'e';
        rtgc_array_store(table, count * stride, array);
    }
    must(errno == ENOMEM);
    return count;
}

static bool intact(void)
{
    for (size_t slot = 0; slot < rtgc_array_length(table); slot++) {
        rtgc_array *array = rtgc_array_load(table, slot);
        if (array && (*(size_t *)rtgc_array_at(array, 0) != slot ||
                      *(char *)rtgc_array_at(array, rtgc_array_length(array) - 1) != 'e'))
            return false;
    }
    return true;
}

/* The formula rounds a fragment's cost up, by less than a 500th. */
static void check_count(size_t count, size_t taken, size_t each, const char *what)
{
    size_t least = (LIMIT - FIXED - taken) / each, most = (LIMIT + LIMIT / 500 - taken) / each;
    if (setting_is("RTGC_ARRAYS", "contiguous"))
        ok(count >= least, "%zu %s arrays, where the formula promises %zu", count, what, least);
    else
        ok(count >= least && count <= most, "%zu %s arrays, where the formula gives %zu to %zu", count, what, least,
           most);
}

static void fragger(size_t small, size_t large)
{
    size_t slots = LIMIT / small, table_bytes = rtgc_array_bytes(sizeof(void *), slots);
    rtgc_root_add(&table);
    rtgc_set(&table, rtgc_ref_array_new(slots));
    size_t smalls = fill(1, small), kept = smalls / 2;
    check_count(smalls, table_bytes, rtgc_array_bytes(1, small), "small");
    if (small == 200)
        ok(smalls >= 160000, "that is at least 160,000");
    for (size_t slot = 0; slot < smalls; slot += 2)
        rtgc_array_store(table, slot, NULL);
    scrub();
    size_t larges = fill(2, large);
    check_count(larges, table_bytes + kept * rtgc_array_bytes(1, small), rtgc_array_bytes(1, large), "large");
    ok(larges * large * 100 >= (smalls - kept) * small * 95, "at least 95%% of the freed payload is reused");
    ok(intact(), "the full heap is intact");
    ok(peak_resident_bytes() < LIMIT + 8 * MIB, "and the process stayed near its limit");
}

static void tiny(void)
{
    fragger(200, 600);
}

static void small(void)
{
    fragger(1024, 3072);
}

static void medium(void)
{
    fragger(10240, 30720);
}

static void large(void)
{
    fragger(88064, 168960);
}

/* Arrays of all sizes come and go at random, and are kept just within the bound. The sizes shift from time to time, so
 * that the holes never suit what comes next. */
static void churn_at_the_bound(void)
{
    enum { SLOTS = 4000, STEPS = 12000, ERA = 2000 };
    static size_t costs[SLOTS];
    bool contiguous = setting_is("RTGC_ARRAYS", "contiguous");
    /* A stale word may keep a dropped array or two. */
    size_t limit = 12 * MIB, stale = 512 * KIB;
    size_t room = (limit - FIXED - stale) * (contiguous ? 96 : 100) / 100 - rtgc_array_bytes(sizeof(void *), SLOTS);
    uint64_t state = test_seed(), refused = 0;
    rtgc_root_add(&table);
    rtgc_set(&table, rtgc_ref_array_new(SLOTS));
    for (size_t step = 0; step < STEPS; step++) {
        size_t length = 9 + next_random(&state) % (step / ERA % 2 ? 200 * KIB >> step % 4 : 8 * KIB);
        size_t cost = rtgc_array_bytes(1, length), slot;
        do {
            slot = next_random(&state) % SLOTS;
            rtgc_array_store(table, slot, NULL);
            room += costs[slot];
            costs[slot] = 0;
        } while (room < cost);
        rtgc_array *array = rtgc_array_new(1, length);
        refused += !array;
        if (!array)
            continue;
        *(size_t *)rtgc_array_at(array, 0) = slot;
        *(char *)rtgc_array_at(array, length - 1) = 'e';
        rtgc_array_store(table, slot, array);
        room -= costs[slot] = cost;
    }
    is(refused, 0, "no allocation within the bound fails");
    ok(intact() && rtgc_stat("fragmented_arrays") > 0, "arrays were fragmented to fit, and are intact");
}

typedef struct link {
    struct link *next;
    char text[32];
} link_cell;
RTGC_TYPE(link_type, link_cell, next);

static void fill_with_objects(size_t extra)
{
    link_cell *list = NULL;
    size_t count = 0, each = rtgc_object_bytes(&link_type, extra);
    for (link_cell *made; (made = extra ? rtgc_new_flex(&link_type, extra) : rtgc_new(&link_type)); count++) {
        rtgc_store(made, next, list);
        list = made;
    }
    ok(count >= (LIMIT - FIXED) / each && count <= LIMIT / (each - 1), "%zu objects of %zu bytes each", count, each);
}

static void objects(void)
{
    fill_with_objects(0);
}

static void flexible_objects(void)
{
    fill_with_objects(3000);
}

static void small_heap(void)
{
    setenv("RTGC_HEAP_MAX", "12M", 1);
    contiguous();
}

static void small_fragmented_heap(void)
{
    small_heap();
    fragmented();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"fragmented-200", tiny, fragmented},
        {"fragmented-1024", small, fragmented},
        {"fragmented-10240", medium, fragmented},
        {"fragmented-88064", large, fragmented},
        {"contiguous-200", tiny, contiguous},
        {"contiguous-10240", medium, contiguous},
        {"contiguous-88064", large, contiguous},
        {"worst-10240", medium, worst},
        {"objects", objects, NULL},
        {"flexible-objects", flexible_objects, NULL},
        {"contiguous-churn", churn_at_the_bound, small_heap},
        {"fragmented-churn", churn_at_the_bound, small_fragmented_heap},
    };
    if (!getenv("T_IN_CASE"))
        setenv("RTGC_HEAP_MAX", "50M", 1);
    return run_cases(argv, cases, COUNT(cases));
}
