/* Thread-local storage, keys, arguments and results are roots. */
#include "hazard.h"

#include <dlfcn.h>
#include <semaphore.h>
#include <stdatomic.h>

static __thread void *volatile local;
static void **(*plugin_slot)(void);
static void **plugin_global;
static pthread_key_t keys[100];
static const char *owner;
static sem_t hidden;
static atomic_int arguments, lost_arguments;

static void fill_thread_data(void)
{
    local = canary("thread-local storage of %s", owner);
    *plugin_slot() = canary("a plug-in's thread-local storage of %s", owner);
    pthread_setspecific(keys[0], canary("the first key of %s", owner));
    pthread_setspecific(keys[99], canary("the hundredth key of %s", owner));
}

static void *sleeper(void *unused)
{
    hide(fill_thread_data);
    sem_post(&hidden);
    pause();
    return unused;
}

static void *returns(void *unused)
{
    uintptr_t inverted = ~(uintptr_t)canary("the result of an unjoined thread");
    scrub();
    __asm__ volatile("" : "+r"(inverted));
    sem_post(&hidden);
    return (void *)~inverted;
}

static void hide_global(void)
{
    *plugin_global = canary("a plug-in's global");
}

static void *check_argument(void *argument)
{
    lost_arguments += !filled_with(argument, 3, 100 * KIB);
    arguments++;
    free(argument);
    return NULL;
}

static pthread_t newest;

static void start_with_argument(void)
{
    newest = start_thread(check_argument, memset(malloc(100 * KIB), 3, 100 * KIB));
}

static void pass_an_argument(void)
{
    hide(start_with_argument);
    join_thread(newest);
}

int main(void)
{
    void *plugin = dlopen(fixture("libplugin.so"), RTLD_NOW);
    must(plugin && (plugin_slot = dlsym(plugin, "plugin_thread_slot")));
    must(plugin_global = dlsym(plugin, "plugin_global"));
    for (size_t i = 0; i < COUNT(keys); i++)
        must(pthread_key_create(&keys[i], NULL) == 0);
    sem_init(&hidden, 0, 0);

    hide(hide_global);
    owner = "the main thread";
    hide(fill_thread_data);
    owner = "a sleeping thread";
    start_thread(sleeper, NULL);
    sem_wait(&hidden);
    pthread_t unjoined = start_thread(returns, NULL);
    sem_wait(&hidden);

    meanwhile(pass_an_argument);
    leak_and_check();
    ok(canary_intact(join_thread(unjoined)), "pthread_join gives the result");
    ok(arguments > 0 && lost_arguments == 0, "%d new threads found their arguments intact", arguments);
    return done_testing();
}
