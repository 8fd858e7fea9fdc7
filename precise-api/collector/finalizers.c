#include "precise-api/collector/finalizers.h"

#include "precise-api/collector/allocate.h"
#include "precise-api/collector/finalizer_thread.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

#include <errno.h>

size_t finalizers_visit(struct tracer *tracer)
{
    size_t finalizer_bytes = 0;
    if (!atomic_load(&finalizers_in_use))
        return 0;
    FOR_EACH_FINALIZER(record) {
        const enum finalizer_state state = atomic_load(&record->state);
        if (state == FINALIZER_UNUSED)
            continue;
        tracer_mark(tracer, (uintptr_t)record);
        tracer_mark(tracer, (uintptr_t)record->queue);
        tracer_visit(tracer, &record->data);
        finalizer_bytes += slab_->cell_bytes;
        if (state == FINALIZER_ARMED)
            continue;
        const struct slab *home = slab_at(atomic_load(&record->object));
        finalizer_bytes += home ? home->cell_bytes : 0;
        tracer_visit(tracer, &record->object);
    }
    return finalizer_bytes;
}

bool finalizers_revive(struct tracer *tracer)
{
    if (!atomic_load(&finalizers_in_use))
        return false;
    /* All are judged before any is marked, so objects that die together are finalized together. */
    bool any = false;
    FOR_EACH_FINALIZER(record) {
        if (atomic_load(&record->state) == FINALIZER_ARMED &&
            object_state(object_at(move_heal(&record->object, atomic_load(&record->object), RTGC_POINTER))) ==
                white_state())
            finalizer_advance(record, FINALIZER_ARMED, FINALIZER_DUE);
        any |= load_relaxed(&record->state) == FINALIZER_DUE;
    }
    if (any)
        finalizers_visit(tracer);
    return any;
}

rtgc_queue *queue_new(void)
{
    static struct kind queue_kind = {.name = "rtgc_queue", .checks_itself = true};
    return kind_new(&queue_kind, sizeof(rtgc_queue));
}

rtgc_finalization *finalizer_add(void *object, rtgc_finalizer *finalizer, void *data, rtgc_queue *queue)
{
    const bool collected = precise_has_started();
    if (!finalizer || (collected && object_state(object_at((uintptr_t)object)) == CELL_FREE)) {
        errno = EINVAL;
        return NULL;
    }
    struct finalizer_record *record =
        queue || !collected || finalizer_thread_start() ? kind_new(&finalizer_kind, sizeof *record) : NULL;
    if (!record)
        return NULL;
    atomic_store(&finalizers_in_use, collected);
    record->finalizer = finalizer;
    record->queue = queue;
    store_relaxed(&record->object, (uintptr_t)object);
    store_relaxed(&record->data, (uintptr_t)data);
    atomic_store(&record->state, FINALIZER_ARMED);
    shade((uintptr_t)data);
    shade((uintptr_t)queue);
    keep_visible((uintptr_t)object);
    if (collected)
        pacing_charge_malloc_growth();
    return (rtgc_finalization *)record;
}
