/* The loader's lock and ours never wait for each other, and plug-ins share our heap however they are bound. */
#include "hazard.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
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

static void *(*plugin_malloc)(size_t);
static void **volatile theirs;

static void hide_in_their_block(void)
{
    *(theirs = plugin_malloc(100)) = canary("in a block that the plug-in allocated");
}

static void deep_bind(void)
{
    void *handle = dlopen(fixture("libplugin.so"), RTLD_NOW | RTLD_DEEPBIND);
    must(handle && (plugin_malloc = dlsym(handle, "plugin_malloc")));
    void *(*plugin_realloc)(void *, size_t) = dlsym(handle, "plugin_realloc");
    void (*plugin_free)(void *) = dlsym(handle, "plugin_free");
    char *(*plugin_strdup)(const char *) = dlsym(handle, "plugin_strdup");
    hide(hide_in_their_block);

    bool intact = true;
    for (size_t size = 10; size < 2 * MIB; size *= 5) {
        char *block = realloc(memset(plugin_malloc(size), 1, size), 2 * size);
        intact &= filled_with(block, 1, size);
        block = plugin_realloc(block, 3 * size);
        intact &= filled_with(block, 1, size) && malloc_usable_size(block) >= 3 * size;
        plugin_free(block);
        free(plugin_malloc(size));
        plugin_free(malloc(size));
        plugin_free(plugin_strdup("allocated by libc for the plug-in"));
    }
    ok(intact, "host and plug-in free and reallocate each other's blocks");
    leak_and_check();
    ok(dlclose(handle) == 0, "the plug-in is unloaded");
}

static void new_namespace(void)
{
    void *handle = dlmopen(LM_ID_NEWLM, fixture("libplugin.so"), RTLD_NOW);
    must(handle && (plugin_malloc = dlsym(handle, "plugin_malloc")));
    hide(hide_in_their_block);
    leak_and_check();
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"inside-dlopen", inside_dlopen},
                                      {"inside-iteration", inside_iteration},
                                      {"deep-bind", deep_bind},
                                      {"new-namespace", new_namespace}};
    return run_cases(argv, cases, COUNT(cases));
}
