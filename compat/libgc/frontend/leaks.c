/* libgc's leak-finding mode, in which an unreachable object is one that the program has forgotten to free. */
#include "compat/libgc/frontend/libgc.h"

#include <search.h>
#include <stdlib.h>

/* Of an object from a GC_debug_ function. */
struct origin {
    uintptr_t inverted; /* its address */
    const char *file;
    int line;
};

EXPORT int GC_find_leak;
EXPORT void GC_gcollect(void);

static struct {
    void *origins; /* a tree of tsearch's, under the lock */
    _Atomic size_t count, bytes;
    _Atomic bool checks_at_exit;
} leaks;

static void check_at_exit(void)
{
    if (GC_find_leak)
        GC_gcollect();
}

void libgc_prepare_leak_check(void)
{
    if (GC_find_leak && !atomic_exchange(&leaks.checks_at_exit, true))
        atexit(check_at_exit);
}

API(void, GC_set_find_leak, (int wanted))
{
    GC_find_leak = wanted;
    libgc_prepare_leak_check();
}

API(int, GC_get_find_leak, (void))
{
    return GC_find_leak;
}

static int compare_origins(const void *a, const void *b)
{
    const uintptr_t first = ((const struct origin *)a)->inverted, second = ((const struct origin *)b)->inverted;
    return (first > second) - (first < second);
}

/* With the lock held. Its `file` is NULL if it is not known. */
static struct origin take_origin(const void *object)
{
    const struct origin key = {.inverted = ~(uintptr_t)object};
    struct origin *const *found = tfind(&key, &leaks.origins, compare_origins);
    if (!found)
        return key;
    struct origin *known = *found;
    const struct origin origin = *known;
    tdelete(&key, &leaks.origins, compare_origins);
    free(known);
    return origin;
}

void *libgc_note_origin(void *object, const char *file, int line)
{
    struct origin *origin = unlikely(GC_find_leak) && object ? malloc(sizeof *origin) : NULL;
    if (!origin)
        return object;
    *origin = (struct origin){~(uintptr_t)object, file, line};
    bridge.lock();
    take_origin(object);
    if (!tsearch(origin, &leaks.origins, compare_origins))
        free(origin);
    bridge.unlock();
    return object;
}

void libgc_forget_origin(const void *object)
{
    bridge.lock();
    take_origin(object);
    bridge.unlock();
}

void libgc_report_leak(struct gc_object object)
{
    char type[LIBGC_TYPE_BYTES];
    libgc_name_type(object, type);
    const struct origin origin = take_origin(object.start);
    if (origin.file)
        GC_err_printf("Leaked object at %p: %zu bytes, %s, from %s:%d\n", object.start, object.bytes, type, origin.file,
                      origin.line);
    else
        GC_err_printf("Leaked object at %p: %zu bytes, %s\n", object.start, object.bytes, type);
    atomic_fetch_add(&leaks.bytes, object.bytes);
    atomic_fetch_add(&leaks.count, 1);
}

void libgc_conclude_leaks(void)
{
    const size_t count = load_relaxed(&leaks.count) ? atomic_exchange(&leaks.count, 0) : 0;
    if (!count)
        return;
    GC_err_printf("Found %zu leaked objects, of %zu bytes in all\n", count, atomic_exchange(&leaks.bytes, 0));
    if (secure_getenv("GC_ABORT_ON_LEAK"))
        libgc_stop("GC_ABORT_ON_LEAK", "is set, and objects have leaked");
}
