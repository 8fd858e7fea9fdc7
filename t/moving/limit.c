/* Moving under RTGC_HEAP_MAX: it works in a full heap, and what it leaves behind takes no room. */
#include "typed.h"

#include <limits.h>
#include <signal.h>

#define LIMIT (32 * MIB)

typedef struct item {
    struct item *next;
    long key;
    char filler[48];
} item;
RTGC_MOVABLE_TYPE(item_type, item, next);

typedef struct other {
    struct other *next;
    char filler[120];
} other;
RTGC_TYPE(other_type, other, next);

static item *items;
static other *others;

/* Returns how many it made before the limit. */
static OPAQUE long add_items(long most)
{
    long key = 0;
    for (item *made; key < most && (made = rtgc_new(&item_type)); key++) {
        rtgc_store(made, key, key);
        rtgc_store(made, next, rtgc_get(&items));
        rtgc_set(&items, made);
    }
    return key;
}

static OPAQUE size_t fill_with_others(void)
{
    size_t bytes = 0;
    for (other *made; (made = rtgc_new(&other_type)); bytes += sizeof *made) {
        rtgc_store(made, next, others);
        rtgc_set(&others, made);
    }
    return bytes;
}

static void keep_every_tenth(void)
{
    for (item *at = rtgc_get(&items), *kept = at; at; at = rtgc_load(at, next))
        if (rtgc_load(at, key) % 10 == 0 && at != kept) {
            rtgc_store(kept, next, at);
            kept = at;
        }
}

static OPAQUE long count_tenths(void)
{
    long count = 0;
    for (item *at = rtgc_get(&items); at; at = rtgc_load(at, next))
        count += rtgc_load(at, key) % 10 == 0;
    return count;
}

static void add_roots(void)
{
    rtgc_root_add(&items);
    rtgc_root_add(&others);
}

static void check_limit(void)
{
    ok(rtgc_stat("peak_heap_bytes") <= LIMIT, "the limit holds");
}

static void full_heap(void)
{
    add_roots();
    const long made = add_items(LONG_MAX);
    ok(made * sizeof(item) > LIMIT / 10 * 9, "movable objects fill the heap");
    hide(keep_every_tenth);
    const size_t room = fill_with_others();
    ok(room > LIMIT / 4 * 3, "thinned to a tenth, they leave %zu MiB for another type", room / MIB);
    is(count_tenths(), (made + 9) / 10, "the survivors are intact");
    check_limit();
}

static void large_block(void *(*allocate)(size_t bytes))
{
    add_roots();
    const long made = add_items(LONG_MAX);
    hide(keep_every_tenth);
    ok(allocate(LIMIT / 2) != NULL, "one allocation gets as many rounds as it needs");
    is(count_tenths(), (made + 9) / 10, "the survivors are intact");
    check_limit();
}

static void large_data(void)
{
    large_block(rtgc_new_data);
}

static void large_malloc(void)
{
    large_block(malloc);
}

enum { SIZES = 32 };

static void many_sizes(void)
{
    add_roots();
    uint64_t random = test_seed();
    long made = 0;
    for (item *one; (one = rtgc_new_flex(&item_type, next_random(&random) % SIZES * 256)); made++) {
        rtgc_store(one, key, made);
        rtgc_store(one, next, rtgc_get(&items));
        rtgc_set(&items, one);
    }
    hide(keep_every_tenth);
    const size_t room = fill_with_others();
    ok(room > LIMIT / 2, "objects of many sizes, thinned to a tenth, leave %zu MiB", room / MIB);
    is(count_tenths(), (made + 9) / 10, "the survivors are intact");
    check_limit();
}

enum { SLABS = 400, SLAB_CELLS = 1024 };
static bool with_pins;

static OPAQUE void fill_slab(item **slot, long key)
{
    rtgc_set(slot, rtgc_new(&item_type));
    rtgc_store(*slot, key, key);
    add_items(SLAB_CELLS - 1);
    if (with_pins)
        must(rtgc_pin(rtgc_get(&items)));
}

static OPAQUE void unlink_items(void)
{
    for (item *at = rtgc_get(&items), *next; at; at = next) {
        next = rtgc_load(at, next);
        rtgc_store(at, next, NULL);
    }
    rtgc_set(&items, NULL);
}

/* Each frame's local goes on naming an old address until the frame is returned to. Returns how many are wrong. */
static OPAQUE long descend(long depth)
{
    item *named = NULL;
    RTGC_FRAME(named);
    if (depth == SLABS) {
        hide(unlink_items);
        rtgc_compact();
        rtgc_compact();
        ok(rtgc_stat("moved_objects") > SLABS / 2, "named objects move");
        const size_t room = add_items(LONG_MAX) * sizeof(item);
        ok(room > LIMIT / 4 * 3, "and their stubs leave %zu MiB", room / MIB);
        return 0;
    }
    fill_slab(&named, depth);
    scrub();
    const long wrong = descend(depth + 1);
    return wrong + (rtgc_load(named, key) != depth);
}

static void lasting_stubs(void)
{
    add_roots();
    is(descend(0), 0, "the old addresses stay good");
    check_limit();
}

static void stubs_beside_pins(void)
{
    with_pins = true;
    lasting_stubs();
}

static _Atomic bool has_result, may_end;
static _Atomic pid_t worker;
static rtgc_weak *weak;

static void *make_result(void *unused)
{
    item *result = rtgc_new(&item_type);
    rtgc_store(result, key, 42);
    rtgc_set(&weak, rtgc_weak_new(result));
    worker = gettid();
    for (has_result = true; !may_end;)
        sleep_us(100);
    return result;
}

static OPAQUE bool result_is_alive(void)
{
    return rtgc_weak_get(weak);
}

static OPAQUE void join_and_check(pthread_t thread)
{
    item *result = join_thread(thread);
    is(rtgc_load(result, key), 42, "and is intact");
}

static void thread_result(void)
{
    add_roots();
    rtgc_root_add(&weak);
    const pthread_t thread = start_thread(make_result, NULL);
    while (!has_result)
        sleep_us(100);
    fill_with_others();
    for (may_end = true; tgkill(getpid(), worker, 0) == 0;)
        sleep_us(100);
    rtgc_set(&others, NULL);
    scrub();
    rtgc_compact();
    rtgc_compact();
    churn(&item_type, 100000);
    ok(result_is_alive(), "a result that was returned at the limit lives until the join");
    join_and_check(thread);
    scrub();
    rtgc_collect();
    ok(!result_is_alive(), "and no longer");
}

static void detached_result(void)
{
    rtgc_root_add(&weak);
    may_end = true;
    const pthread_t thread = start_thread(make_result, NULL);
    while (!has_result || tgkill(getpid(), worker, 0) == 0)
        sleep_us(100);
    rtgc_collect();
    ok(result_is_alive(), "an ended thread's result lives");
    must(pthread_detach(thread) == 0);
    scrub();
    rtgc_collect();
    ok(!result_is_alive(), "until the thread is detached");
}

static void limited_coco(void)
{
    calm();
    coco();
    setenv("RTGC_HEAP_MAX", "32M", 1);
}

static void limited_pin(void)
{
    limited_coco();
    pin();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"full-coco", full_heap, limited_coco},  {"full-pin", full_heap, limited_pin},
        {"data", large_data, limited_coco},      {"malloc", large_malloc, limited_pin},
        {"stubs", lasting_stubs, limited_coco},  {"pins", stubs_beside_pins, limited_pin},
        {"sizes", many_sizes, limited_coco},     {"detached", detached_result, limited_coco},
        {"result", thread_result, limited_coco},
    };
    return run_cases(argv, cases, COUNT(cases));
}
