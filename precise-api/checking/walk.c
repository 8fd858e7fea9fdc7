#include "precise-api/checking/walk.h"

#include "core/threads/dormancy.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/hooks.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/collector/requests.h"
#include "precise-api/collector/tracer.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

#include <errno.h>

enum request_state { NOT_ASKED, ASKED, BEGUN, ANSWERED };

/* One thread at a time asks. It has the list to itself once it has taken it. */
static struct {
    _Atomic uint32_t busy;
    _Atomic enum request_state state;
    reference_slot list; /* ends with a null pointer; 0 if there was no memory */
} request;

static struct kind list_kind = {
    .name = "list",
    .element = {sizeof(uintptr_t), &(const struct field){NULL, 0, 1, RTGC_POINTER}, 1, NULL},
    .internal = true};

bool rtgc_object_describe(const void *pointer, rtgc_object_info *info)
{
    const struct object object = object_at((uintptr_t)pointer);
    if (object_state(object) == CELL_FREE || object.slab->kind->internal) {
        errno = EINVAL;
        return false;
    }
    const struct kind *kind = object.slab->kind;
    *info = (rtgc_object_info){(void *)object_start(object), object.slab->cell_bytes,
                               kind->type.run_ ? &kind->type : NULL, kind->name};
    keep_visible((uintptr_t)pointer);
    return true;
}

static bool is_zero(struct range cell)
{
    for (uintptr_t at = cell.start; at < cell.end; at += sizeof at)
        if (load_relaxed((const reference_slot *)at))
            return false;
    return true;
}

/* Has a thread been granted the cell, and not handed it out? */
static bool is_unused(struct object object)
{
    const uintptr_t start = object_start(object);
    if (!object.slab->bin || !load_relaxed(&object.slab->held))
        return false;
    FOR_EACH_THREAD(thread) {
        const struct mutator *mutator = atomic_load(&thread->mutator);
        const volatile rtgc_run_ *run = mutator ? &mutator->runs[object.slab->bin->run] : NULL;
        const uintptr_t end = run ? run->end : 0;
        if (run && start < end && start >= run->next && slab_at(end - 1) == object.slab && run->end == end)
            return is_zero(range_of(start, object.slab->cell_bytes));
    }
    return false;
}

/* Returns how many there are, and lists as many as there is room for. */
static size_t list_survivors(reference_slot *list, size_t room)
{
    const cell_state black = load_relaxed(&slabs.black);
    size_t count = 0;
    FOR_EACH_SLAB(slab)
        for (size_t index = 0; !slab->kind->internal && (index = slab_find(slab, index, black)) < slab->cells;
             index++) {
            const struct object object = {slab, index};
            if (move_state_of(move_inspect(object).seen) == MOVE_FORWARDED || is_unused(object))
                continue;
            if (count < room)
                store_relaxed(&list[count], object_start(object));
            count++;
        }
    return count;
}

static void begin(void)
{
    atomic_compare_exchange_strong(&request.state, &(enum request_state){ASKED}, BEGUN);
}

static void make_list(void)
{
    if (atomic_load(&request.state) != BEGUN)
        return;
    uintptr_t list;
    /* The program goes on allocating. */
    for (size_t count = list_survivors(NULL, 0), room = 0; count >= room;) {
        room = count + count / 4 + 1;
        list = collector_new(&list_kind, room * sizeof list);
        count = list ? list_survivors((reference_slot *)list, room) : 0;
    }
    atomic_store(&request.list, list);
    atomic_store(&request.state, ANSWERED);
}

static void keep_list(struct tracer *tracer)
{
    tracer_visit(tracer, &request.list);
}

static const reference_slot *fetch_list(void)
{
    static struct precise_hooks hooks = {.before_marking = begin, .roots = keep_list, .after_marking = make_list};
    while (atomic_exchange(&request.busy, 1))
        thread_wait(&request.busy, 1, FOREVER);
    precise_hooks_add(&hooks);
    mutator_let_go();
    atomic_store(&request.state, ASKED);
    while (atomic_load(&request.state) != ANSWERED && precise_cycle_await(precise_cycle_ask(false))) {
    }
    const uintptr_t list = atomic_exchange(&request.list, 0);
    shade(list);
    atomic_store(&request.state, NOT_ASKED);
    atomic_store(&request.busy, 0);
    futex_wake_all(&request.busy);
    return (const reference_slot *)list;
}

bool walk_objects(rtgc_visitor *visitor, void *data)
{
    const reference_slot *const list = fetch_list();
    if (!list) {
        errno = ENOMEM;
        return false;
    }
    rtgc_object_info info;
    for (const reference_slot *next = list; atomic_load(next); next++)
        if (rtgc_object_describe((const void *)move_resolve(atomic_load(next)), &info) && !visitor(&info, data))
            break;
    keep_visible((uintptr_t)list);
    return true;
}

void walk_after_fork(void)
{
    store_relaxed(&request.list, 0);
    store_relaxed(&request.state, NOT_ASKED);
    store_relaxed(&request.busy, 0);
}
