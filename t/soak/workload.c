/* One round of the soak: a random mix of graph changes, signals, forks, thread churn, mappings and kernel-held
 * pointers. T_SEED fixes the mix and every thread's choices, but not how the threads interleave. */
#include "graph.h"
#include "hazard.h"

#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

enum { MAX_THREADS = 8 };

static uint64_t seed;
static atomic_bool over;
static atomic_long handled, actions;
static pthread_t threads[MAX_THREADS];
static int thread_count;
static pthread_mutex_t exclusive = PTHREAD_MUTEX_INITIALIZER;

static void steps(struct mutator *self, int count)
{
    for (int i = 0; i < count; i++)
        graph_step(self);
}

/* Takes a subgraph out, so that the caller has the only reference, or nearly. */
static struct reference take(struct mutator *self)
{
    return graph_exchange(graph_pick_slot(self), &(struct reference){0});
}

static void put(struct mutator *self, struct reference *reference)
{
    graph_follow(*reference);
    graph_exchange(graph_pick_slot(self), reference);
}

static void tidy_blocks(struct mutator *self)
{
    void *blocks[32];
    size_t sizes[32];
    for (int i = 0; i < 32; i++) {
        sizes[i] = next_random(&self->random) % (i ? 3000 : 2 * MIB) + 1;
        blocks[i] = memset(i % 4 ? malloc(sizes[i]) : aligned_alloc(256, sizes[i]), i, sizes[i]);
    }
    for (int i = 0; i < 32; i++) {
        must(filled_with(blocks[i] = realloc(blocks[i], 2 * sizes[i]), i, sizes[i]));
        free(blocks[i]);
    }
}

static void sleeps(struct mutator *self)
{
    sigset_t own, old;
    sigemptyset(&own);
    sigaddset(&own, SIGUSR1);
    bool exposed = next_random(&self->random) % 2;
    pthread_sigmask(exposed ? SIG_UNBLOCK : SIG_BLOCK, &own, &old);
    must(usleep(next_random(&self->random) % 500) == 0 || exposed);
    must(poll(NULL, 0, 1) == 0 || exposed);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
}

static void signals(struct mutator *self)
{
    pthread_mutex_lock(&exclusive);
    if (!over)
        pthread_kill(threads[next_random(&self->random) % thread_count], SIGUSR1);
    pthread_mutex_unlock(&exclusive);
}

static void on_signal(int signal)
{
    handled++;
}

static void *visitor(void *argument)
{
    struct mutator *self = argument;
    steps(self, 200);
    return self;
}

static void start_visitor(struct mutator *self, pthread_t *thread)
{
    struct mutator *other = calloc(1, sizeof *other);
    other->random = next_random(&self->random);
    other->hands[0] = take(self);
    *thread = start_thread(visitor, other);
}

static void churns(struct mutator *self)
{
    pthread_t thread;
    start_visitor(self, &thread);
    scrub();
    steps(self, 100);
    put(self, &((struct mutator *)join_thread(thread))->hands[0]);
}

static void forks(struct mutator *self)
{
    for (int i = 0; i < GRAPH_LOCKS; i++)
        pthread_mutex_lock(&graph.locks[i]);
    pid_t child = fork();
    for (int i = 0; i < GRAPH_LOCKS; i++)
        pthread_mutex_unlock(&graph.locks[i]);
    if (child == 0) {
        steps(self, 2000);
        rtgc_collect();
        graph_check();
        _exit(*rtgc_stat_text("stopped_reason"));
    }
    must(wait_for(child) == 0);
}

static void spawns(struct mutator *self)
{
    pid_t child;
    must(posix_spawn(&child, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0 && wait_for(child) == 0);
}

__attribute__((noinline)) static void store(struct mutator *self, struct reference *where)
{
    *where = take(self);
}

static void maps(struct mutator *self)
{
    uint64_t random = next_random(&self->random);
    size_t bytes = (1 + random % 64) * PAGE, offset = (random >> 8) % (bytes - sizeof(struct reference));
    char *start = map_private(bytes);
    store(self, (struct reference *)(start + offset));
    scrub();
    must(mprotect(start, bytes, random & 1 << 30 ? PROT_NONE : PROT_READ) == 0);
    steps(self, 300);
    must((start = mremap(start, bytes, 4 * bytes, MREMAP_MAYMOVE)) != MAP_FAILED);
    steps(self, 300);
    must(mprotect(start, bytes, PROT_READ) == 0);
    put(self, (struct reference *)(start + offset));
    munmap(start, 4 * bytes);
}

__attribute__((noinline)) static void hand_to_kernel(struct mutator *self, int pipe_end, int set, int event)
{
    struct reference reference = take(self), *boxed = malloc(sizeof *boxed);
    *boxed = take(self);
    must(write(pipe_end, &reference, sizeof reference) == sizeof reference);
    must(epoll_ctl(set, EPOLL_CTL_ADD, event, &(struct epoll_event){EPOLLIN, {boxed}}) == 0);
}

static void lends(struct mutator *self)
{
    int ends[2], set = epoll_create1(0), event = eventfd(1, 0);
    must(pipe(ends) == 0);
    hand_to_kernel(self, ends[1], set, event);
    scrub();
    steps(self, next_random(&self->random) % 8 ? 300 : 30000);
    struct reference reference;
    struct epoll_event ready;
    must(read(ends[0], &reference, sizeof reference) == sizeof reference && epoll_wait(set, &ready, 1, 0) == 1);
    put(self, &reference);
    put(self, ready.data.ptr);
    free(ready.data.ptr);
    must(close(ends[0]) == 0 && close(ends[1]) == 0 && close(event) == 0 && close(set) == 0);
}

static void recurse(struct mutator *self, int depth)
{
    struct reference held = take(self);
    if (depth > 0)
        recurse(self, depth - 1);
    else
        steps(self, 1000);
    put(self, &held);
}

static void recurses(struct mutator *self)
{
    recurse(self, next_random(&self->random) % 2000);
}

static void leaks(struct mutator *self)
{
    leak(MIB);
}

static void collects(struct mutator *self)
{
    rtgc_collect();
}

static struct {
    void (*run)(struct mutator *);
    unsigned most, weight;
} kinds[] = {{tidy_blocks, 20}, {sleeps, 40}, {signals, 80},  {churns, 20}, {forks, 2},   {spawns, 2},
             {maps, 20},        {lends, 20},  {recurses, 10}, {leaks, 10},  {collects, 1}};

static void *work(void *index)
{
    struct mutator self = {.random = seed * MAX_THREADS + (uintptr_t)index};
    while (!over) {
        steps(&self, 50);
        unsigned pick = next_random(&self.random) % 256;
        for (size_t i = 0; i < COUNT(kinds); pick -= kinds[i++].weight)
            if (pick < kinds[i].weight) {
                kinds[i].run(&self);
                actions++;
                break;
            }
    }
    return NULL;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    uint64_t random = seed = test_seed();
    for (size_t i = 0; i < COUNT(kinds); i++)
        kinds[i].weight = next_random(&random) % (kinds[i].most + 1);
    thread_count = 1 + next_random(&random) % MAX_THREADS;
    graph_init();
    signal(SIGUSR1, on_signal);
    pthread_mutex_lock(&exclusive);
    for (intptr_t i = 0; i < thread_count; i++)
        threads[i] = start_thread(work, (void *)i);
    pthread_mutex_unlock(&exclusive);

    sleep_us((argc > 1 ? atol(argv[1]) : 1000) * 1000);
    pthread_mutex_lock(&exclusive);
    over = true;
    pthread_mutex_unlock(&exclusive);
    for (int i = 0; i < thread_count; i++)
        join_thread(threads[i]);
    uint64_t cycles = rtgc_stat("cycles");
    rtgc_collect();
    ok(graph_check() > 0, "the graph is intact after %ld actions and %ld signals in %d threads", actions, handled,
       thread_count);
    ok(cycles >= 2 && rtgc_stat("reclaimed_bytes") > graph.allocated_bytes / 2, "%lu cycles reclaimed %lu MiB", cycles,
       rtgc_stat("reclaimed_bytes") >> 20);
    ok(!*rtgc_stat_text("stopped_reason"), "reclaiming goes on%s", rtgc_stat_text("stopped_reason"));
    return done_testing();
}
