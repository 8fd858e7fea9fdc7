/* With every processor busy the collector keeps to those of the threads that allocate, and is let loose again after. */
#include "tap.h"

#include "core/os/limits.h"
#include "core/os/placement.h"

#include <pthread.h>
#include <sched.h>

static atomic_bool finished;
static int allocators_processor;

static void *spin(void *unused)
{
    while (!finished) {
    }
    return unused;
}

static void *allocate(void *unused)
{
    cpu_set_t one = {0};
    CPU_SET(allocators_processor = sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
    placement_note_allocation();
    return unused;
}

static cpu_set_t review(size_t awake)
{
    pthread_t allocator;
    pthread_create(&allocator, NULL, allocate, NULL);
    pthread_join(allocator, NULL);
    placement_review(awake);
    cpu_set_t mask;
    sched_getaffinity(0, sizeof mask, &mask);
    return mask;
}

static void *play_collector(void *unused)
{
    const size_t processors = limits_processors();
    cpu_set_t mask = review(processors);
    ok(CPU_COUNT(&mask) == 1 && CPU_ISSET(allocators_processor, &mask),
       "with none to spare, it shares the allocator's");
    mask = review(processors - 1);
    is(CPU_COUNT(&mask), processors, "with one to spare, it may run anywhere");
    return unused;
}

int main(void)
{
    pthread_t thread;
    for (size_t i = 0; i <= limits_processors(); i++)
        pthread_create(&thread, NULL, spin, NULL);
    pthread_create(&thread, NULL, play_collector, NULL);
    pthread_join(thread, NULL);
    finished = true;
    return done_testing();
}
