/* A thousand idle threads are never woken, and their stacks are still roots. */
#include "hazard.h"

#include <poll.h>
#include <semaphore.h>

enum { THREADS = 1000 };

static pid_t ids[THREADS];
static sem_t ready, never;
static int silent[2];
static pthread_mutex_t taken = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t written = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static pthread_t main_thread;

static void block(size_t index)
{
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
    char byte;
    switch (index == 0 ? 8 : index % 8) {
    case 0:
        read(silent[0], &byte, 1);
        break;
    case 1:
        poll(NULL, 0, -1);
        break;
    case 2:
        sleep(1000);
        break;
    case 3:
        sem_wait(&never);
        break;
    case 4:
        pthread_mutex_lock(&mutex);
        pthread_cond_wait(&condition, &mutex);
        break;
    case 5:
        pthread_mutex_lock(&taken);
        break;
    case 6:
        pthread_rwlock_rdlock(&written);
        break;
    case 7:
        pthread_barrier_wait(&barrier);
        break;
    default:
        pthread_join(main_thread, NULL);
    }
}

static void *idle(void *argument)
{
    size_t index = (size_t)argument;
    void *volatile slot = index % 111 ? NULL : canary("on the stack of idle thread %zu", index);
    if (slot)
        scrub();
    ids[index] = gettid();
    sem_post(&ready);
    block(index);
    abort();
}

static long switches(size_t index)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", ids[index]);
    return proc_number(path, "\nvoluntary_ctxt_switches:");
}

int main(void)
{
    main_thread = pthread_self();
    must(pipe(silent) == 0 && sem_init(&ready, 0, 0) == 0 && sem_init(&never, 0, 0) == 0);
    pthread_barrier_init(&barrier, NULL, THREADS);
    pthread_mutex_lock(&taken);
    pthread_rwlock_wrlock(&written);
    for (size_t i = 0; i < THREADS; i++) {
        start_thread(idle, (void *)i);
        sem_wait(&ready);
    }
    for (size_t i = 0; i < THREADS; i++)
        wait_until_asleep(ids[i]);
    static long before[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        must((before[i] = switches(i)) >= 0);

    leak_and_check();
    static const char *const calls[] = {"read",        "poll",    "sleep",     "sem_wait",
                                        "a condition", "a mutex", "an rwlock", "a barrier or pthread_join"};
    int woken[8] = {0};
    for (size_t i = 0; i < THREADS; i++)
        woken[i ? i % 8 : 7] += switches(i) != before[i];
    for (int i = 0; i < 8; i++)
        ok(woken[i] == 0, "threads waiting in %s were never woken (%d were)", calls[i], woken[i]);
    return done_testing();
}
