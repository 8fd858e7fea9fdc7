/* The less usual ways of keeping an object, and what fork does to them. */
#include "typed.h"

#include <stdatomic.h>

enum { ADDITIONS = 200000, THREADS = 8 };

static char *root;
static rtgc_weak *weak;

static void fill_root(void)
{
    rtgc_set(&root, rtgc_strdup("kept"));
    rtgc_set(&weak, rtgc_weak_new(root));
}

static OPAQUE bool survives(void)
{
    scrub();
    rtgc_collect();
    return rtgc_weak_get(weak);
}

static void many_additions(void)
{
    rtgc_root_add(&weak);
    for (int i = 0; i < ADDITIONS; i++)
        rtgc_root_add(&root);
    ok(rtgc_stat("typed_heap_bytes") < MIB, "adding one root again and again takes no room");
    apart(fill_root);
    for (int i = 1; i < ADDITIONS; i++)
        rtgc_root_remove(&root);
    ok(survives(), "it is a root until the last removal");
    rtgc_root_remove(&root);
    ok(!survives(), "and no longer");
}

static __thread char *own;
static _Atomic int ready;

static void *keep_own(void *unused)
{
    rtgc_root_add(&own);
    rtgc_set(&own, rtgc_strdup("own"));
    ready++;
    for (;;)
        pause();
}

static void nothing(void)
{
}

static void collect_without_the_others(void)
{
    /* A thread that ends makes glibc unmap the stacks that it no longer wants to cache. */
    apart(nothing);
    rtgc_collect();
    must(survives() && strcmp(own, "forker's") == 0);
}

static void thread_local_roots(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    must(pthread_attr_init(&attributes) == 0 && pthread_attr_setstacksize(&attributes, 8 * MIB) == 0);
    for (int i = 0; i < THREADS; i++)
        must(pthread_create(&thread, &attributes, keep_own, NULL) == 0);
    while (ready < THREADS)
        sleep_us(100);
    rtgc_root_add(&own);
    rtgc_root_add(&weak);
    rtgc_set(&own, rtgc_strdup("forker's"));
    rtgc_set(&weak, rtgc_weak_new(own));
    is(in_child(collect_without_the_others).status, 0, "a child keeps its own thread-local root and drops the others'");
}

static OPAQUE char *weakly_known(void)
{
    char *made = rtgc_strdup("kept");
    rtgc_set(&weak, rtgc_weak_new(made));
    return made;
}

static OPAQUE bool survives_before_keep_alive(void)
{
    const char *object = weakly_known();
    const bool survived = survives();
    rtgc_keep_alive(object);
    return survived;
}

static void keep_alive(void)
{
    rtgc_root_add(&weak);
    ok(survives_before_keep_alive(), "rtgc_keep_alive keeps an object that has no other use");
    ok(!survives(), "and only until then");
}

static _Atomic bool go;
static long delay;

static void allocate_first(void)
{
    must(rtgc_strdup("first"));
}

static void *start_precise_mode(void *unused)
{
    for (ready = 1; !go;)
        continue;
    for (volatile long i = 0; i < delay; i++)
        continue;
    allocate_first();
    return NULL;
}

static void fork_beside_the_start(void)
{
    const pthread_t starter = start_thread(start_precise_mode, NULL);
    while (!ready)
        sleep_us(10);
    go = true;
    must(in_child(allocate_first).status == 0);
    join_thread(starter);
}

static void fork_at_start(void)
{
    int failures = 0;
    for (delay = 0; delay < 60000; delay += 500)
        failures += in_child(fork_beside_the_start).status != 0;
    is(failures, 0, "a child can allocate though another thread was making the first typed object");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"additions", many_additions, calm},
        {"thread-local", thread_local_roots, calm},
        {"keep-alive", keep_alive, calm},
        {"start", fork_at_start, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
