/* What a round of moving updates, what it leaves in place, and what it gives back. */
#include "typed.h"

#include <setjmp.h>

typedef struct item {
    struct item *next;
    long key;
    char filler[48];
} item;
RTGC_MOVABLE_TYPE(item_type, item, next);

typedef struct {
    item *item;
} holder;
RTGC_TYPE(holder_type, holder, item);

typedef struct {
    long length;
    item *items[];
} vector;
RTGC_MOVABLE_VECTOR_TYPE(vector_type, vector, items);

static item *root, *other_root;
static holder *fixed;
static vector *list;
static rtgc_weak *weak;
static uintptr_t address;
static uint32_t hash;
static long wrong;

static OPAQUE item *keyed(long key)
{
    item *made = rtgc_new(&item_type);
    rtgc_store(made, key, key);
    return made;
}

static void refer_every_way(void)
{
    item *made = keyed(7);
    rtgc_store(made, next, made);
    rtgc_set(&root, made);
    rtgc_set(&fixed, rtgc_new(&holder_type));
    rtgc_store(fixed, item, made);
    rtgc_set(&list, rtgc_new_flex(&vector_type, 40 * sizeof(item *)));
    rtgc_store(list, items[39], made);
    rtgc_set(&weak, rtgc_weak_new(made));
    address = disguised(made);
    hash = rtgc_hash(made);
}

static void check_every_way(void)
{
    item *now = root;
    wrong += disguised(now) == address || rtgc_load(now, key) != 7 || rtgc_hash(now) != hash;
    wrong += rtgc_load(now, next) != now || fixed->item != now || rtgc_load(list, items[39]) != now;
    wrong += rtgc_weak_get(weak) != now;
    address = disguised(now);
}

static void add_roots(void)
{
    rtgc_root_add(&root);
    rtgc_root_add(&other_root);
    rtgc_root_add(&fixed);
    rtgc_root_add(&list);
    rtgc_root_add(&weak);
}

static void references_follow(void)
{
    add_roots();
    apart(refer_every_way);
    for (int round = 0; round < 4; round++) {
        rtgc_compact();
        apart(check_every_way);
    }
    is(wrong, 0, "roots, fields, vectors and weak references follow a move, and the hash stays");

    item *volatile local = root;
    rtgc_compact();
    ok(local == root && rtgc_load(local, key) == 7, "an unnamed local keeps its object in place");

    static bool seen[1 << 16];
    int distinct = 0;
    for (int i = 0; i < 10000; i++) {
        uint16_t low = (uint16_t)rtgc_hash(keyed(i));
        distinct += !seen[low];
        seen[low] = true;
    }
    ok(distinct > 9000, "hashes are well spread");
}

static void pin_root(void)
{
    rtgc_set(&root, keyed(1));
    rtgc_set(&other_root, keyed(2));
    rtgc_set(&weak, rtgc_weak_new(root));
    rtgc_pin(root);
    address = disguised(rtgc_pin(root));
    rtgc_unpin(root);
    rtgc_set(&root, NULL);
}

static void read_into_pinned(void)
{
    item *pinned = (item *)~address;
    int ends[2];
    must(pipe(ends) == 0 && write(ends[1], "kernel", 7) == 7 && read(ends[0], pinned->filler, 7) == 7);
    ok(rtgc_weak_get(weak) == pinned && pinned->key == 1, "a pin keeps an object alive and in place");
    rtgc_set(&root, pinned);
    rtgc_unpin(pinned);
}

static void unpin_again(void)
{
    rtgc_unpin(root);
}

static void pins(void)
{
    add_roots();
    apart(pin_root);
    rtgc_compact();
    ok(rtgc_stat("moved_objects") > 0, "its neighbour moves");
    apart(read_into_pinned);
    rtgc_compact();
    ok(disguised(root) != address && rtgc_load(root, filler[5]) == 'l', "unpinned, it moves with what was written");
    ok(strstr(in_child(unpin_again).errors, "not pinned"), "an unpin too many is reported");
}

static void *pin_and_write(void *argument)
{
    long writes = 0;
    for (; writes < 20000 || rtgc_stat("compactions") < 30; writes++) {
        item *pinned = rtgc_pin(rtgc_get(writes % 2 ? &root : &other_root));
        __atomic_add_fetch(&pinned->key, 1, __ATOMIC_RELAXED);
        rtgc_unpin(pinned);
        if (writes % 64 == 0)
            sleep_us(1);
    }
    return (void *)writes;
}

static void racing_pins(void)
{
    add_roots();
    rtgc_set(&root, keyed(0));
    rtgc_set(&other_root, keyed(0));
    pthread_t other = start_thread(pin_and_write, NULL);
    long writes = (long)pin_and_write(NULL) + (long)join_thread(other);
    is(rtgc_load(rtgc_get(&root), key) + rtgc_load(rtgc_get(&other_root), key), writes,
       "plain writes under pins are not lost");
}

enum { DEPTH = 3000 };
static long updated;

static OPAQUE void fill_slot(item **slot, uintptr_t *was, long key)
{
    rtgc_set(slot, keyed(key));
    *was = disguised(*slot);
    churn(&item_type, 3);
}

static OPAQUE void check_slot(item **slot, uintptr_t was, long key)
{
    wrong += rtgc_load(*slot, key) != key;
    updated += disguised(*slot) != was;
}

static OPAQUE void descend(long depth, item **oldest, void (*bottom)(item **oldest))
{
    item *named = NULL;
    uintptr_t was;
    RTGC_FRAME(named);
    fill_slot(&named, &was, depth);
    scrub();
    if (depth > 0)
        descend(depth - 1, oldest ? oldest : &named, bottom);
    else
        bottom(oldest);
    check_slot(&named, was, depth);
}

static int wake[2];
static pid_t sleeper;

static void sleep_in_read(item **oldest)
{
    char byte;
    __atomic_store_n(&sleeper, gettid(), __ATOMIC_RELEASE);
    must(read(wake[0], &byte, 1) == 1);
    ok(rtgc_load(*oldest, key) == DEPTH && rtgc_cas(*oldest, key, DEPTH, DEPTH),
       "a frame not yet updated is still good");
}

static void sleep_deep(void)
{
    descend(DEPTH, NULL, sleep_in_read);
}

static void sleeping_frames(void)
{
    must(pipe(wake) == 0);
    pthread_t thread = start_thread(apart_main, sleep_deep);
    while (!__atomic_load_n(&sleeper, __ATOMIC_ACQUIRE))
        sleep_us(100);
    wait_until_asleep(sleeper);
    const uint64_t moved = rtgc_stat("moved_objects"), updates = rtgc_stat("frame_updates");
    while (rtgc_stat("moved_objects") < moved + 3 * DEPTH)
        rtgc_compact();
    is(rtgc_stat("frame_updates"), updates, "the collector does not write to a sleeper's stack");
    must(write(wake[1], "", 1) == 1);
    join_thread(thread);
    is(wrong, 0, "a thread that slept through several moves finds its objects");
    ok(updated > DEPTH * 9 / 10, "and its named locals are updated as it returns (%ld)", updated);
    for (int cycles = 0; cycles < 3; cycles++)
        rtgc_collect();
    ok(rtgc_stat("typed_live_bytes") < DEPTH * sizeof(item) / 2, "after which the old cells go");
}

static void compact_here(item **oldest)
{
    for (int round = 0; round < 2; round++)
        rtgc_compact();
}

static void own_frame(void)
{
    descend(1, NULL, compact_here);
    ok(wrong == 0 && updated == 2, "rtgc_compact updates its caller's frame");
}

static OPAQUE void compact_in_clone(void)
{
    RTGC_CLONED(rtgc_store(root, key, 5); rtgc_compact(); wrong += rtgc_load(root, key) != 5);
}

static OPAQUE void add_in_clone(void)
{
    RTGC_CLONED(rtgc_store(rtgc_get(&root), key, rtgc_load(rtgc_get(&root), key) + 1));
}

static void *add_in_clones(void *unused)
{
    long sum = 0;
    for (; sum < 100000 || rtgc_stat("moved_objects") < 200; sum++) {
        add_in_clone();
        if (sum % 100 == 0) {
            scrub();
            sleep_us(1);
        }
    }
    return (void *)sum;
}

static void cloned_bodies(void)
{
    add_roots();
    apart(refer_every_way);
    apart(compact_in_clone);
    ok(wrong == 0 && rtgc_stat("moved_objects") == 0, "nothing moves under a body that does not test");
    pthread_t thread = start_thread(add_in_clones, NULL);
    void *sum;
    while (pthread_tryjoin_np(thread, &sum) != 0)
        rtgc_compact();
    is(rtgc_load(root, key), 5 + (long)sum, "between bodies objects move, and no write is lost");
}

static jmp_buf landing;

static OPAQUE void jump(void)
{
    longjmp(landing, 1);
}

static void jump_within_body(void)
{
    RTGC_CLONED(if (!setjmp(landing)) jump(); rtgc_compact());
}

static void jump_out_of_body(void)
{
    if (!setjmp(landing))
        RTGC_CLONED(RTGC_CLONED(jump()));
    rtgc_compact();
}

static void jumps_and_clones(void)
{
    add_roots();
    apart(refer_every_way);
    apart(jump_within_body);
    is(rtgc_stat("moved_objects"), 0, "after a longjmp within a body, still nothing moves");
    rtgc_collect();
    apart(jump_out_of_body);
    apart(check_every_way);
    is(wrong, 0, "after one out of two, to the same function, objects move again");
}

static long population;

static void populate(void)
{
    for (long key = 0; key < population; key++) {
        item *made = keyed(key);
        rtgc_store(made, next, rtgc_get(&root));
        rtgc_set(&root, made);
    }
}

static void thin(void)
{
    for (item *at = rtgc_get(&root), *tenth; (tenth = at); at = tenth) {
        for (int i = 0; i < 10 && tenth; i++)
            tenth = rtgc_load(tenth, next);
        rtgc_store(at, next, tenth);
    }
}

static void check_thinned(void)
{
    long key = population - 1;
    for (item *at = rtgc_get(&root); at && rtgc_load(at, key) == key; at = rtgc_load(at, next))
        key -= 10;
    ok(key < 0, "the survivors are intact");
}

static void thinned_heap(void)
{
    add_roots();
    population = 8000000;
    apart(populate);
    apart(thin);
    rtgc_compact();
    rtgc_compact();
    size_t peak = peak_resident_bytes(), now = resident_bytes();
    ok(now < peak / 4, "8 million objects thinned to a tenth fall from %zu to %zu MiB", peak / MIB, now / MIB);
    apart(check_thinned);
}

static void by_itself(void)
{
    add_roots();
    population = 1000000;
    apart(populate);
    rtgc_collect();
    is(rtgc_stat("moved_objects"), 0, "a dense heap is left alone");
    uint64_t peak = rtgc_stat("typed_heap_bytes");
    apart(thin);
    while (rtgc_stat("typed_heap_bytes") > peak / 2)
        churn(&holder_type, 10000);
    ok(rtgc_stat("compactions") > 0, "a sparse one shrinks with no call to rtgc_compact");
    apart(check_thinned);
}

static void thin_to_a_third(void)
{
    for (item *at = rtgc_get(&root), *third; (third = at); at = third) {
        for (int i = 0; i < 3 && third; i++)
            third = rtgc_load(third, next);
        rtgc_store(at, next, third);
    }
}

static void bounded_round(void)
{
    add_roots();
    population = 60000;
    apart(populate);
    rtgc_compact();
    ok(rtgc_stat("moved_bytes") < 64 * KIB, "blocks over half full are not picked");
    uint64_t heap = rtgc_stat("typed_heap_bytes"), before = rtgc_stat("moved_bytes");
    apart(thin_to_a_third);
    rtgc_compact();
    uint64_t moved = rtgc_stat("moved_bytes") - before;
    ok(moved > heap / 20 && moved <= heap / 10, "a round moves at most a tenth of the heap");
}

static void calm_coco(void)
{
    calm();
    coco();
}

static void calm_pin(void)
{
    calm();
    pin();
}

#define CALM_WITH_EACH_MOVER(name, run) \
    {name "-coco", run, calm_coco},     \
    {                                   \
        name "-pin", run, calm_pin      \
    }

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        CALM_WITH_EACH_MOVER("references", references_follow),
        CALM_WITH_EACH_MOVER("pins", pins),
        STRESSED_WITH_EACH_MOVER("racing-pins", racing_pins),
        STRESSED_WITH_EACH_MOVER("sleeper", sleeping_frames),
        {"cloned", cloned_bodies, calm},
        {"own-frame", own_frame, calm},
        {"cloned-jumps", jumps_and_clones, calm},
        CALM_WITH_EACH_MOVER("thinned", thinned_heap),
        {"by-itself", by_itself, calm_pin},
        {"bounded", bounded_round, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
