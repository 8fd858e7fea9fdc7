/* Threads, made through libgc or registered by hand, build and share trees while cycles run back to back. */
#define GC_NO_THREAD_REDIRECTS
#include "boehm.h"

#include <stdatomic.h>
#include <sys/wait.h>

enum { THREADS = 4, SLOTS = 64, DEPTH = 7, CYCLES = 12 };

struct tree {
    struct tree *left, *right;
    long *depth;
};

static struct tree *_Atomic shared[SLOTS];
static _Atomic int damaged, made, finalized, misregistered;

static struct tree *grow(long depth)
{
    struct tree *tree = GC_NEW(struct tree);
    *(tree->depth = GC_malloc_atomic(sizeof depth)) = depth;
    if (depth) {
        tree->left = grow(depth - 1);
        tree->right = grow(depth - 1);
    }
    return tree;
}

static bool is_whole(const struct tree *tree, long depth)
{
    return *tree->depth == depth && (!depth || (is_whole(tree->left, depth - 1) && is_whole(tree->right, depth - 1)));
}

static void check_at_death(void *tree, void *unused)
{
    damaged += !is_whole(tree, DEPTH);
    finalized++;
}

static void *nap(void *unused)
{
    return (void *)(intptr_t)usleep(500);
}

static void *work(void *argument)
{
    uint64_t state = (uintptr_t)&state;
    misregistered += !GC_thread_is_registered();
    for (const GC_word end = GC_get_gc_no() + CYCLES; GC_get_gc_no() < end; made++) {
        struct tree *tree = grow(DEPTH);
        GC_register_finalizer(tree, check_at_death, NULL, NULL, NULL);
        struct tree *old = atomic_exchange(&shared[next_random(&state) % SLOTS], tree);
        if (made % 64 == 0)
            GC_do_blocking(nap, NULL);
        damaged += old && !is_whole(old, DEPTH);
    }
    damaged += argument && !is_whole(argument, DEPTH);
    return grow(DEPTH);
}

static void *register_and_work(void *unused)
{
    struct GC_stack_base base;
    misregistered += GC_thread_is_registered() || GC_get_stack_base(&base) != GC_SUCCESS ||
                     (char *)base.mem_base < (char *)&base || GC_register_my_thread(&base) != GC_SUCCESS ||
                     GC_register_my_thread(&base) != GC_DUPLICATE;
    work(NULL);
    misregistered += GC_unregister_my_thread() != GC_SUCCESS;
    return NULL;
}

static bool child_collects(void)
{
    const pid_t child = fork();
    if (child == 0) {
        const GC_word before = GC_get_gc_no();
        struct tree *tree = grow(DEPTH);
        GC_gcollect();
        _exit(GC_get_gc_no() == before || !is_whole(tree, DEPTH));
    }
    int status;
    return waitpid(child, &status, 0) == child && status == 0;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_set_handle_fork(1);
    GC_INIT();
    GC_allow_register_threads();
    pthread_t threads[THREADS], by_hand;
    for (size_t i = 0; i < THREADS; i++)
        GC_pthread_create(&threads[i], NULL, work, grow(DEPTH));
    pthread_create(&by_hand, NULL, register_and_work, NULL);
    ok(child_collects() && child_collects(), "a child that is forked meanwhile collects");
    pthread_join(by_hand, NULL);
    GC_gcollect();
    make_garbage(4 * MIB);
    for (size_t i = 0; i < THREADS; i++) {
        void *result;
        ok(GC_pthread_join(threads[i], &result) == 0 && is_whole(result, DEPTH),
           "a thread's result lasts until the join");
    }
    GC_gcollect();
    is(damaged, 0, "every tree stayed whole, also for its finalizer");
    is(misregistered, 0, "registration answers as documented");
    ok(finalized > made - 4 * SLOTS && finalized <= made - 1, "the dropped trees died (%d of %d)", finalized, made);
    return done_testing();
}
