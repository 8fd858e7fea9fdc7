/* The pause's short cut for idle threads sees what others have written to their frames and thread-local variables. */
#include "tap.h"

#include "core/cycle/sweep.h"
#include "core/threads/thread.h"
#include "core/trace/idle_stacks.h"
#include "core/trace/markers.h"

#include <pthread.h>
#include <semaphore.h>

enum { SLEEPERS = 40, PLACES = 2 };

static __thread void *volatile variable;
static void *volatile *places[SLEEPERS][PLACES];
static sem_t never;

static void *sleep_for_good(void *own_places)
{
    void *volatile local = NULL;
    void *volatile **mine = own_places;
    mine[0] = &local;
    mine[1] = &variable;
    sem_wait(&never);
    return local;
}

static size_t dormant_threads(void)
{
    size_t count = 0;
    FOR_EACH_THREAD(thread)
        count += atomic_load(&thread->state) & THREAD_DORMANT;
    return count;
}

static bool is_marked(const void *block)
{
    const struct cell cell = cell_at((uintptr_t)block);
    return cell_word(cell)->mark & cell_bit(cell);
}

static void check(const char *when)
{
    ok(idle_stacks_choose(), "%s, the short cut applies", when);
    void *given[SLEEPERS][PLACES], *kept_here = malloc(5000);
    for (size_t i = 0; i < SLEEPERS; i++)
        for (size_t place = 0; place < PLACES; place++)
            *places[i][place] = given[i][place] = malloc(5000);
    sweep_clear_marks();
    idle_stacks_close();
    size_t marked[PLACES] = {0};
    for (size_t i = 0; i < SLEEPERS; i++)
        for (size_t place = 0; place < PLACES; place++)
            marked[place] += is_marked(given[i][place]);
    is(marked[0], SLEEPERS, "blocks put in the outermost frames are marked");
    is(marked[1], SLEEPERS, "blocks put in thread-local variables are marked");
    ok(!is_marked(kept_here), "a block that no sleeper has is not");
}

int main(int argc, char **argv)
{
    (void)argc;
    /* This thread plays the collector. */
    with_settings(argv, "RTGC_LEAKS=keep", NULL);
    markers_leader();
    sem_init(&never, 0, 0);
    for (size_t i = 0; i < SLEEPERS; i++) {
        pthread_t thread;
        pthread_create(&thread, NULL, sleep_for_good, places[i]);
    }
    while (dormant_threads() < SLEEPERS)
        usleep(1000);
    check("with the variables that there were at the start");
    idle_stacks_expect_more_tls();
    check("after dlopen");
    return done_testing();
}
