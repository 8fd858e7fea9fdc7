/* Finalizers and disappearing links. Finalizers run on the program's threads, inside allocation or on demand. */
#include "compat/libgc/frontend/libgc.h"

typedef void (*finalizer_function)(void *object, void *data);
typedef void (*notifier_function)(void);
typedef void (*await_function)(void *object);

EXPORT int GC_finalize_on_demand;
EXPORT notifier_function GC_finalizer_notifier;
/* Whatever a finalizer can reach is always kept for it. */
EXPORT int GC_java_finalization = 1;

ACCESSORS(int, finalize_on_demand, GC_finalize_on_demand)
ACCESSORS(notifier_function, finalizer_notifier, GC_finalizer_notifier)
ACCESSORS(int, java_finalization, GC_java_finalization)

static await_function await_procedure;

LOCKED_ACCESSORS(await_function, await_finalize_proc, await_procedure)

void libgc_await_finalizer(void *object)
{
    if (await_procedure)
        await_procedure(object);
}

static void register_finalizer(void *object, struct gc_finalizer finalizer, enum gc_order order,
                               finalizer_function *old_function, void **old_data)
{
    if (GC_find_leak)
        return;
    if (!bridge.swap_finalizer(object, &finalizer, order)) {
        libgc_warn("GC Warning: no memory to register a finalizer for 0x%lx\n", (gc_word)object);
        return;
    }
    if (old_function)
        *old_function = finalizer.function;
    if (old_data)
        *old_data = finalizer.data;
}

#define REGISTRATION(name, order)                                                                                   \
    API(void, GC_##name,                                                                                            \
        (void *object, finalizer_function function, void *data, finalizer_function *old_function, void **old_data)) \
    {                                                                                                               \
        register_finalizer(object, (struct gc_finalizer){function, data}, order, old_function, old_data);           \
    }                                                                                                               \
    ALSO(GC_debug_##name, GC_##name)

REGISTRATION(register_finalizer, GC_ORDER_NORMAL);
REGISTRATION(register_finalizer_ignore_self, GC_ORDER_IGNORE_SELF);
REGISTRATION(register_finalizer_no_order, GC_ORDER_NONE);
REGISTRATION(register_finalizer_unreachable, GC_ORDER_UNREACHABLE);

API(int, GC_should_invoke_finalizers, (void))
{
    return bridge.has_ready_finalizer();
}

API(int, GC_invoke_finalizers, (void))
{
    int count = 0;
    struct gc_finalizer finalizer;
    for (void *object; bridge.has_ready_finalizer() && (object = bridge.take_ready_finalizer(&finalizer)); count++)
        finalizer.function(object, finalizer.data);
    return count;
}

API(void, GC_finalize_all, (void))
{
    do
        GC_invoke_finalizers();
    while (bridge.ready_all_finalizers());
}

/* A finalizer that allocates must not start the next one inside itself. One that leaves by longjmp never says that it
 * has finished, but a later call from no deeper in the stack shows it. */
static void invoke_unless_nested(void)
{
    static __thread uintptr_t running_at;
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    if (here < running_at)
        return;
    running_at = here;
    GC_invoke_finalizers();
    running_at = 0;
}

void libgc_attend_finalizers(void)
{
    static _Atomic gc_word notified_at;
    if (!bridge.has_ready_finalizer())
        return;
    if (!GC_finalize_on_demand) {
        invoke_unless_nested();
        return;
    }
    const notifier_function notifier = GC_finalizer_notifier;
    const gc_word collection = GC_gc_no;
    if (notifier && load_relaxed(&notified_at) != collection && atomic_exchange(&notified_at, collection) != collection)
        notifier();
}

static void **checked(void **link, const char *caller)
{
    if (!link || (uintptr_t)link % sizeof *link)
        libgc_stop(caller, "was given a link that is null or not aligned");
    return link;
}

static int add_link(enum gc_link_length length, void **link, const void *target)
{
    return (int)(GC_find_leak ? GC_RESULT_UNIMPLEMENTED : bridge.add_link(length, link, target));
}

API(int, GC_general_register_disappearing_link, (void **link, const void *target))
{
    return add_link(GC_LINK_SHORT, checked(link, __func__), target);
}

API(int, GC_register_disappearing_link, (void **link))
{
    const void *holder = bridge.object_at(link).start;
    if (!holder)
        libgc_stop(__func__, "was given a link that is in no object");
    return add_link(GC_LINK_SHORT, checked(link, __func__), holder);
}

API(int, GC_register_long_link, (void **link, const void *target))
{
    return add_link(GC_LINK_LONG, checked(link, __func__), target);
}

API(int, GC_move_disappearing_link, (void **link, void **new_link))
{
    return (int)bridge.move_link(GC_LINK_SHORT, link, checked(new_link, __func__));
}

API(int, GC_move_long_link, (void **link, void **new_link))
{
    return (int)bridge.move_link(GC_LINK_LONG, link, checked(new_link, __func__));
}

API(int, GC_unregister_disappearing_link, (void **link))
{
    return bridge.remove_link(GC_LINK_SHORT, link);
}

API(int, GC_unregister_long_link, (void **link))
{
    return bridge.remove_link(GC_LINK_LONG, link);
}
