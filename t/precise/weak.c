/* Weak references and finalizers. */
#include "typed.h"

typedef struct node {
    struct node *next;
    rtgc_weak *weak;
    long key;
} node;
RTGC_TYPE(node_type, node, next, weak);

enum { MANY = 1000 };
static node *holders[MANY], *revived;
static long finalized, wrong;
static pthread_t main_thread;

static node *keyed(long key, node *next)
{
    node *made = rtgc_new(&node_type);
    made->key = key;
    rtgc_store(made, next, next);
    return made;
}

static void make_holders(void)
{
    for (int i = 0; i < MANY; i++) {
        node *target = keyed(i, NULL);
        rtgc_root_add(&holders[i]);
        rtgc_set(&holders[i], keyed(0, i % 2 ? target : NULL));
        rtgc_store(holders[i], weak, rtgc_weak_new(target));
    }
}

static void cleared_when_unreachable(void)
{
    apart(make_holders);
    rtgc_collect();
    for (int i = 0; i < MANY; i++)
        wrong += rtgc_weak_get(holders[i]->weak) != holders[i]->next;
    is(wrong, 0, "exactly the unreachable targets are cleared");
    ok(!rtgc_weak_get(rtgc_weak_new(NULL)) && rtgc_weak_get(rtgc_weak_new(&wrong)) == &wrong,
       "what is no typed object is given back as it is");
}

/* Reads race with the end of marking: whatever a read gives must stay alive, with all that it refers to. */
static void *use_cache(void *argument)
{
    uint64_t random = test_seed() + (uintptr_t)argument;
    node *held[16] = {0};
    for (long step = 0; step < 100000 || rtgc_stat("precise_cycles") < 40; step++) {
        long key = (long)(next_random(&random) % MANY);
        node *got = rtgc_weak_get(rtgc_load(holders[key], weak));
        if (!got) {
            __atomic_add_fetch(&finalized, 1, __ATOMIC_RELAXED);
            rtgc_store(holders[key], weak, rtgc_weak_new(got = keyed(key, NULL)));
        }
        if (!rtgc_load(got, next))
            rtgc_cas(got, next, NULL, keyed(~key, NULL));
        must(got->key == key);
        node *old = held[step % 16];
        must(!old || old->next->key == ~old->key);
        held[step % 16] = got;
        if (step % 50 == 0)
            sleep_us(10);
    }
    return NULL;
}

static void racing_reads(void)
{
    apart(make_holders);
    pthread_t other = start_thread(use_cache, (void *)1);
    use_cache(NULL);
    join_thread(other);
    ok(finalized > 100, "a weak cache loses unused entries (%ld) and never gives a dead one", finalized);
}

static void finalize(void *object, void *data)
{
    node *dying = object;
    wrong += dying->next->key != ~dying->key || ((node *)data)->key != dying->key;
    wrong += rtgc_weak_get(dying->weak) != NULL || pthread_equal(pthread_self(), main_thread);
    free(strdup("a finalizer may use libc"));
    if (dying->key == 0)
        rtgc_set(&revived, keyed(0, dying));
    finalized++;
}

static void make_finalizable(void)
{
    for (int i = 0; i < MANY; i++) {
        node *made = keyed(i, keyed(~i, NULL));
        rtgc_store(made->next, next, made);
        rtgc_store(made, weak, rtgc_weak_new(made));
        must(rtgc_finalizer_add(made, finalize, keyed(i, NULL)));
        rtgc_root_add(&holders[i]);
        rtgc_set(&holders[i], i % 2 ? made : NULL);
    }
}

static void settle(void)
{
    rtgc_collect();
    rtgc_finalizers_wait();
}

static void finalize_in_child(void)
{
    rtgc_set(&holders[1], NULL);
    settle();
    must(finalized == MANY / 2 + 1);
}

static void finalizers(void)
{
    main_thread = pthread_self();
    rtgc_root_add(&revived);
    apart(make_finalizable);
    settle();
    is(finalized, MANY / 2, "unreachable objects are finalized, cycles too");
    is(in_child(finalize_in_child).status, 0, "a forked child runs finalizers");
    settle();
    ok(revived->next->next->key == ~0L && finalized == MANY / 2, "a finalizer can revive its object, and runs once");
    const uint64_t before = rtgc_stat("typed_live_bytes");
    for (int i = 0; i < MANY; i++)
        rtgc_set(&holders[i], NULL);
    settle();
    is(finalized, MANY, "the others follow when they are dropped");
    is(wrong, 0, "on another thread, with their data intact and their weak references cleared");
    settle();
    settle();
    ok(rtgc_stat("typed_live_bytes") < before - MANY * sizeof(node), "and then their memory goes");
}

static bool may_end;

static void block(void *object, void *data)
{
    __atomic_store_n(&finalized, 1, __ATOMIC_RELAXED);
    while (!__atomic_load_n(&may_end, __ATOMIC_RELAXED))
        sleep_us(100);
    rtgc_collect();
    rtgc_finalizers_wait();
    wrong = ((node *)object)->key != 5;
}

static void make_blocker(void)
{
    must(rtgc_finalizer_add(keyed(5, NULL), block, NULL));
}

static void slow_finalizer(void)
{
    apart(make_blocker);
    while (!__atomic_load_n(&finalized, __ATOMIC_RELAXED))
        rtgc_collect();
    churn(&node_type, 100000);
    rtgc_collect();
    __atomic_store_n(&may_end, true, __ATOMIC_RELAXED);
    rtgc_finalizers_wait();
    is(wrong, 0, "cycles go on while a finalizer blocks, and it may collect");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"weak", cleared_when_unreachable, stressed},
        {"racing", racing_reads, stressed},
        {"finalizers", finalizers, stressed},
        {"slow", slow_finalizer, stressed},
    };
    return run_cases(argv, cases, COUNT(cases));
}
