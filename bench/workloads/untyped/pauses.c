/* The closing pause and the length of a cycle. The leaky cache takes a request every 10 microseconds while another
 * thread asks for one cycle after another; the variants add a deep stack, idle threads or a starved thread. */
#include "cache.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define PERIOD (10 * MICROSECOND)
#define PATIENCE (20 * SECOND)

enum { MAX_CYCLES = 16, REQUESTS_PER_LOOK = 100, DEEP_FRAMES = 50000, IDLE_THREADS = 1000, LOWEST_PRIORITY = 19 };

static atomic_bool finished;

static pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, body, argument) != 0)
        bench_fail("cannot start a thread");
    return thread;
}

static void *keep_collecting(void *unused)
{
    while (!atomic_load(&finished))
        bench_collect();
    return unused;
}

static void measure_cycles(size_t wanted)
{
    uint64_t pauses[MAX_CYCLES], queries[MAX_CYCLES], cycles[MAX_CYCLES];
    size_t count = 0;
    /* The cycle that is under way began while the cache was being filled, so it is left out. */
    uint64_t seen = bench_stat("cycles") + 1;
    const pthread_t requester = start_thread(keep_collecting, NULL);
    cache_open();
    for (const uint64_t end = bench_now() + PATIENCE; count < wanted && bench_now() < end;) {
        cache_serve(REQUESTS_PER_LOOK);
        if (bench_stat("cycles") <= seen)
            continue;
        seen = bench_stat("cycles");
        pauses[count] = bench_stat("last_pause_ns");
        queries[count] = bench_stat("last_query_ns");
        cycles[count++] = bench_stat("last_cycle_ns");
    }
    atomic_store(&finished, true);
    cache_close();
    bench_report("median_pause_ns", (double)bench_quantile(pauses, count, 0.5));
    bench_report("median_query_ns", (double)bench_quantile(queries, count, 0.5));
    bench_report("median_cycle_ns", (double)bench_quantile(cycles, count, 0.5));
    pthread_join(requester, NULL);
}

static void plain(size_t live_bytes, size_t cycles)
{
    cache_fill(bench_scaled(live_bytes), PERIOD);
    measure_cycles(cycles);
}

/* Each frame holds the only pointer to a block. */
__attribute__((noinline)) static void descend(size_t frames, size_t cycles)
{
    size_t *volatile held = bench_not_null(malloc(sizeof *held));
    *held = frames;
    if (frames > 1)
        descend(frames - 1, cycles);
    else
        measure_cycles(cycles);
    if (*held != frames)
        bench_fail("a block held by a frame is damaged");
    free(held);
}

static void deep_stack(size_t live_bytes, size_t cycles)
{
    cache_fill(bench_scaled(live_bytes), PERIOD);
    descend(DEEP_FRAMES, cycles);
}

static sem_t asleep, wake;

static void *sleep_until_woken(void *id)
{
    *(pid_t *)id = gettid();
    sem_post(&asleep);
    sem_wait(&wake);
    return NULL;
}

/* How often the kernel has taken these threads off a processor. */
static uint64_t context_switches(const pid_t *ids, size_t count)
{
    static const char key[] = "ctxt_switches:";
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        char text[256];
        snprintf(text, sizeof text, "/proc/self/task/%d/status", ids[i]);
        FILE *file = fopen(text, "r");
        if (!file)
            bench_fail("cannot read %s", text);
        while (fgets(text, sizeof text, file)) {
            const char *found = strstr(text, key);
            total += found ? strtoull(found + strlen(key), NULL, 10) : 0;
        }
        fclose(file);
    }
    return total;
}

static void idle_threads(size_t live_bytes, size_t cycles)
{
    static pthread_t threads[IDLE_THREADS];
    static pid_t ids[IDLE_THREADS];
    const size_t count = bench_scaled(IDLE_THREADS);
    sem_init(&asleep, 0, 0);
    sem_init(&wake, 0, 0);
    for (size_t i = 0; i < count; i++) {
        threads[i] = start_thread(sleep_until_woken, &ids[i]);
        sem_wait(&asleep);
    }
    cache_fill(bench_scaled(live_bytes), PERIOD);
    uint64_t before = 0;
    /* Until the last of them has got from its post to its wait. */
    for (uint64_t now; (now = context_switches(ids, count)) != before; before = now)
        usleep(20000);
    measure_cycles(cycles);
    bench_report("wakeups", (double)(context_switches(ids, count) - before));
    for (size_t i = 0; i < count; i++)
        sem_post(&wake);
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

static void *starve(void *processor)
{
    const struct sched_param none = {0};
    if (sched_setaffinity(0, sizeof(cpu_set_t), processor) != 0 || sched_setscheduler(0, SCHED_IDLE, &none) != 0)
        bench_fail("cannot lower a thread's priority");
    while (!atomic_load(&finished))
        continue;
    return NULL;
}

/* A spinning process of the lowest ordinary priority yields to the cache and the collector, but leaves a SCHED_IDLE
 * thread on its processor waiting for several time slices on end. */
static void starved_thread(size_t live_bytes, size_t cycles)
{
    cpu_set_t processor;
    CPU_ZERO(&processor);
    CPU_SET(sched_getcpu(), &processor);
    const pid_t hog = fork();
    if (hog < 0)
        bench_fail("cannot fork");
    if (hog == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        sched_setaffinity(0, sizeof processor, &processor);
        setpriority(PRIO_PROCESS, 0, LOWEST_PRIORITY);
        for (;;)
            continue;
    }
    cache_fill(bench_scaled(live_bytes), PERIOD);
    const pthread_t starved = start_thread(starve, &processor);
    measure_cycles(cycles);
    kill(hog, SIGKILL);
    waitpid(hog, NULL, 0);
    pthread_join(starved, NULL);
    bench_report("retries", (double)bench_stat("pause_retries"));
}

#define PAUSE_CASE(figures) .peers = "rtgc", .rounds = 5, .shows = "median_pause_ns median_query_ns " figures
#define USUAL "median_cycle_ns max_pause_ns stall_max_ns"

BENCH_CASE("pause/102M", plain(GIB / 10, 9), PAUSE_CASE(USUAL));
BENCH_CASE("pause/1G", plain(GIB, 5), PAUSE_CASE(USUAL));
BENCH_CASE("pause/256M", plain(256 * MIB, 9), PAUSE_CASE(USUAL));
BENCH_CASE("pause/256M-deep-stack", deep_stack(256 * MIB, 9), PAUSE_CASE(USUAL));
BENCH_CASE("pause/256M-idle-threads", idle_threads(256 * MIB, 9), PAUSE_CASE(USUAL " wakeups"));
BENCH_CASE("pause/256M-starved-thread", starved_thread(256 * MIB, 5), PAUSE_CASE(USUAL " retries"),
           .settings = "RTGC_PAUSE=2ms");

BENCH_TARGET("Closing pause, 1 GiB: median against the dirty-page query in it",
             "{pause/1G/rtgc median_pause_ns} / {pause/1G/rtgc median_query_ns} <= 2");
BENCH_TARGET("Closing pause, 1 GiB: median against a bare query over 1 GiB",
             "{pause/1G/rtgc median_pause_ns} / {pause/kernel-1G/glibc median_query_ns} <= 2");
BENCH_TARGET("Ten times the heap: growth of the cycle",
             "{pause/1G/rtgc median_cycle_ns} / {pause/102M/rtgc median_cycle_ns} <= 12");
BENCH_TARGET("50,000 frames: median closing pause against a shallow stack's",
             "{pause/256M-deep-stack/rtgc median_pause_ns} / {pause/256M/rtgc median_pause_ns} <= 2");
BENCH_TARGET("1,000 idle threads: times woken", "{pause/256M-idle-threads/rtgc wakeups} <= 0");
BENCH_TARGET("1,000 idle threads: added pause against the query over their stacks",
             "({pause/256M-idle-threads/rtgc median_pause_ns} - {pause/256M/rtgc median_pause_ns}) / "
             "{pause/kernel-stacks/glibc median_query_ns} <= 0.5");
BENCH_TARGET("A starved thread: longest pause against the 2 ms budget",
             "{pause/256M-starved-thread/rtgc max_pause_ns} / 2e6 <= 1");
