/* Blocks allocated before any constructor has run, after thread-local destructors, and by libc on its own account. */
#include "hazard.h"

#include <dlfcn.h>
#include <limits.h>

static void *volatile early, *volatile late[PTHREAD_DESTRUCTOR_ITERATIONS];
static pthread_key_t key;
static int handlers_run;

static void before_constructors(void)
{
    free(malloc(100));
    free(dlerror() ? NULL : realloc(calloc(1, 10), MIB));
    usleep(1);
    early = canary("allocated before all constructors");
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = before_constructors;

static void destructor(void *value)
{
    size_t round = (size_t)value;
    free(malloc(round * 1000));
    if (!late[round - 1])
        late[round - 1] = canary("allocated in round %zu of a thread's destructors", round);
    usleep(1);
    pthread_setspecific(key, (void *)(round + 1));
}

static void *short_life(void *unused)
{
    pthread_setspecific(key, (void *)1);
    /* glibc frees these messages after the last destructor. */
    dlsym(RTLD_DEFAULT, "no such symbol");
    strerror(12345);
    return unused;
}

static void churn(void)
{
    join_thread(start_thread(short_life, NULL));
    sleep_us(200);
}

static void count_handler(void)
{
    handlers_run++;
}

static void last_handler(void)
{
    is(handlers_run, 1000, "a thousand atexit handlers, whose list libc allocated, all run");
    leak(64 * MIB);
    ok(canary_intact(early), "allocation works during exit");
    _exit(done_testing());
}

int main(void)
{
    atexit(last_handler);
    for (int i = 0; i < 1000; i++)
        atexit(count_handler);
    pthread_key_create(&key, destructor);
    churn();
    must(!dlsym(RTLD_DEFAULT, "still no such symbol"));
    meanwhile(churn);
    leak_and_check();
    ok(strstr(dlerror() ?: "", "still no such symbol"), "dlerror's message is intact");
    return 1;
}
