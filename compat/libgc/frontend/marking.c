/* What the program's mark procedures and its pusher of roots call, and mark bits. */
#include "compat/libgc/frontend/libgc.h"

/* The collector's own stack of work is elsewhere. The program only hands these on. */
struct mark_stack_entry;

API(struct mark_stack_entry *, GC_mark_and_push,
    (void *object, struct mark_stack_entry *top, struct mark_stack_entry *limit, void **source))
{
    (void)limit, (void)source;
    bridge.keep(object);
    return top;
}

API(void, GC_push_all, (void *start, void *end))
{
    bridge.keep_referents((struct range){(uintptr_t)start, (uintptr_t)end});
}
ALSO(GC_push_all_eager, GC_push_all);
ALSO(GC_push_conditional, GC_push_all);

API(void, GC_set_mark_bit, (const void *object))
{
    bridge.keep(object);
}

/* Every object counts as marked until it has been found dead. */
API(int, GC_is_marked, (const void *object))
{
    return bridge.object_at(object).is_live;
}

API(void, GC_enumerate_reachable_objects_inner, (void (*visit)(void *, size_t, void *), void *data))
{
    bridge.visit_objects(visit, data);
}
