/* The loader's lock and ours never wait for each other. */
#include "hazard.h"

#include <dlfcn.h>
#include <link.h>
#include <signal.h>

static const char *plugin;

static void in_constructor(int signal)
{
    leak_and_check();
}

static void *load_and_unload(void *unused)
{
    void *handle = dlopen(plugin, RTLD_NOW);
    must(handle && dlclose(handle) == 0);
    return unused;
}

static void first_use_of_shims(void)
{
    usleep(100);
    sched_yield();
    getpid();
    must(write(STDERR_FILENO, "", 0) == 0);
}

static void inside_dlopen(void)
{
    plain_canary();
    signal(SIGUSR1, in_constructor);
    meanwhile(first_use_of_shims);
    must(dlopen(fixture("libcallback.so"), RTLD_NOW));
}

static int while_iterating(struct dl_phdr_info *info, size_t size, void *waiter)
{
    *(pthread_t *)waiter = start_thread(load_and_unload, NULL);
    leak_and_check();
    return 1;
}

static void inside_iteration(void)
{
    pthread_t waiter;
    plugin = fixture("libplugin.so");
    plain_canary();
    dl_iterate_phdr(while_iterating, &waiter);
    join_thread(waiter);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"inside-dlopen", inside_dlopen}, {"inside-iteration", inside_iteration}};
    return run_cases(argv, cases, COUNT(cases));
}
