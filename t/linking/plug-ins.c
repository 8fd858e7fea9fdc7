/* Blocks and pointers cross between a program and its plug-ins, however those are bound and in whatever namespace. */
#include "hazard.h"

#include <dlfcn.h>
#include <malloc.h>

static struct plugin {
    void *handle;
    void *(*malloc)(size_t);
    void *(*realloc)(void *, size_t), *(*reallocarray)(void *, size_t);
    void (*free)(void *);
    char *(*strdup)(const char *);
    size_t (*usable_size)(void *);
    void *(*use_key)(void *);
    int (*run_thread)(void *(*)(void *), void *);
} plugin;

static void **volatile theirs;

static void use(void *handle)
{
    must(handle);
    plugin = (struct plugin){handle,
                             dlsym(handle, "plugin_malloc"),
                             dlsym(handle, "plugin_realloc"),
                             dlsym(handle, "plugin_reallocarray"),
                             dlsym(handle, "plugin_free"),
                             dlsym(handle, "plugin_strdup"),
                             dlsym(handle, "plugin_usable_size"),
                             dlsym(handle, "plugin_use_key"),
                             dlsym(handle, "plugin_run_thread")};
}

static void open_in(Lmid_t namespace, int flags)
{
    use(dlmopen(namespace, fixture("libplugin.so"), flags));
}

static void hide_in_their_block(void)
{
    *(theirs = plugin.malloc(100)) = canary("in a block that the plug-in allocated");
}

static bool blocks_cross(void)
{
    bool intact = true;
    for (size_t size = 10; size < 2 * MIB; size *= 5) {
        char *block = memset(plugin.malloc(size), 1, size);
        intact &= malloc_usable_size(block) >= size && plugin.usable_size(block) == malloc_usable_size(block);
        block = realloc(block, 4 * size);
        intact &= filled_with(block, 1, size);
        block = plugin.reallocarray(plugin.realloc(block, 6 * size), 9 * size);
        intact &= filled_with(block, 1, size) && malloc_usable_size(block) >= 9 * size &&
                  plugin.usable_size(block) == malloc_usable_size(block);
        plugin.free(block);
        free(plugin.malloc(size));
        plugin.free(malloc(size));
        plugin.free(plugin.realloc(plugin.strdup("allocated by libc for the plug-in"), size));
    }
    return intact;
}

static void check_plugin(void)
{
    hide(hide_in_their_block);
    ok(blocks_cross(), "host and plug-in free, measure and reallocate each other's blocks");
    const size_t before = resident_bytes();
    for (int i = 0; i < 20000; i++)
        free(memset(plugin.malloc(10000), 1, 10000));
    ok(resident_bytes() < before + 20 * MIB, "a block of the plug-in's that the host frees is used again");
    leak_and_check();
    ok(dlclose(plugin.handle) == 0, "the plug-in is unloaded");
}

static void deep_bind(void)
{
    use(dlopen(fixture("libplugin.so"), RTLD_NOW | RTLD_DEEPBIND));
    check_plugin();
}

static void deep_bind_by_dlmopen(void)
{
    open_in(LM_ID_BASE, RTLD_NOW | RTLD_DEEPBIND);
    check_plugin();
}

static void new_namespace(void)
{
    open_in(LM_ID_NEWLM, RTLD_NOW);
    check_plugin();
}

static void lazy_deep_namespace(void)
{
    open_in(LM_ID_NEWLM, RTLD_LAZY | RTLD_DEEPBIND);
    check_plugin();
}

/* The loader gives a closed namespace's number, and often its addresses, to the next. */
static void several_namespaces(void)
{
    open_in(LM_ID_NEWLM, RTLD_NOW);
    const struct plugin first = plugin;
    for (int i = 0; i < 3; i++) {
        open_in(LM_ID_NEWLM, RTLD_NOW);
        char *orphan = plugin.strdup("outlives its libc");
        ok(blocks_cross(), "blocks cross with a second namespace");
        must(dlclose(plugin.handle) == 0);
        free(orphan);
    }
    plugin = first;
    ok(blocks_cross(), "and still with the first");
}

static void *use_key(void *unused)
{
    free(malloc(1));
    /* Nothing can be read or written at this value. */
    return plugin.use_key((void *)8);
}

static void keys(void)
{
    open_in(LM_ID_NEWLM, RTLD_NOW);
    for (int i = 0; i < 4; i++)
        ok(!join_thread(start_thread(use_key, NULL)), "a key of the namespace's starts empty, and its thread ends");
}

static void *hold_canary(void *unused)
{
    void *volatile held = canary("on the stack of a thread that another libc started");
    leak_and_check();
    plugin.free(held);
    return unused;
}

static void their_thread(void)
{
    open_in(LM_ID_NEWLM, RTLD_NOW);
    warm_up();
    ok(plugin.run_thread(hold_canary, NULL) == 0, "the namespace's thread ends");
}

/* As when a plug-in that is linked to the library is opened there. */
static void library_in_namespace(void)
{
    Dl_info library;
    must(dladdr(dlsym(RTLD_DEFAULT, "rtgc_collect"), &library));
    void *handle = dlmopen(LM_ID_NEWLM, library.dli_fname, RTLD_NOW);
    must(handle);
    void *(*their_malloc)(size_t) = dlsym(handle, "malloc");
    int *(*their_errno)(void) = dlsym(handle, "__errno_location");
    ok(their_malloc(100), "a second copy of the library allocates");
    errno = 0;
    ok(!their_malloc(SIZE_MAX) && *their_errno() == ENOMEM && errno == 0, "and uses the libc of its own namespace");
}

/* The loader then lists the library after libc. */
static void after_libgc(void)
{
    must(dlopen(fixture("../../rtgc/libgc.so.1"), RTLD_NOW));
    char *block = reallocarray(strdup("text"), 100, 100);
    ok(block && !strcmp(block, "text") && usleep(1) == 0,
       "functions that are first used now reach the right definitions");
    use(dlopen(fixture("libplugin.so"), RTLD_NOW | RTLD_DEEPBIND));
    ok(blocks_cross(), "and blocks cross with a plug-in that is bound to libc first");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"deep-bind", deep_bind},
                                      {"deep-bind-by-dlmopen", deep_bind_by_dlmopen},
                                      {"new-namespace", new_namespace},
                                      {"lazy-deep-namespace", lazy_deep_namespace},
                                      {"several-namespaces", several_namespaces},
                                      {"after-libgc", after_libgc},
                                      {"keys", keys},
                                      {"their-thread", their_thread},
                                      {"library-in-namespace", library_in_namespace}};
    return run_cases(argv, cases, COUNT(cases));
}
