#include "compat/libgc/collector/allocate.h"
#include "compat/libgc/collector/cycle.h"
#include "compat/libgc/collector/doomed.h"
#include "compat/libgc/collector/kinds.h"
#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/procedures.h"
#include "compat/libgc/collector/roots.h"
#include "compat/libgc/collector/weak.h"
#include "compat/libgc/collector/world.h"
#include "core/base/stats.h"
#include "core/os/message.h"
#include "core/process/alloc.h"
#include "core/process/process.h"
#include "core/threads/registration.h"

static const char *stopped_reason(void)
{
    return atomic_load(&stats.stopped_reason);
}

static void trim(void)
{
    alloc_trim();
}

static void enter_thread(void)
{
    thread_enter();
}

static void deliver(void)
{
    gc_tell_of_ready_finalizers();
    gc_release_doomed();
}

const struct gc_bridge *rtgc_private_attach_libgc(const struct gc_frontend *frontend)
{
    static struct gc_bridge bridge;
    if (frontend->version != GC_BRIDGE_VERSION)
        die("libgc.so.1 and librtgc.so are of different versions of rtgc");
    if (gc_frontend.version)
        die("two copies of rtgc's libgc.so.1 cannot be used in one process");
    if (!process_has_heap())
        die("libgc.so.1 cannot run without rtgc's own heap: %s", stopped_reason());
    gc_frontend = *frontend;
    bridge = (struct gc_bridge){
        .addresses = range_of(heap.base, HEAP_CAPACITY),
        .allocate_normal = gc_allocate_normal,
        .allocate_atomic = gc_allocate_atomic,
        .allocate = gc_allocate,
        .allocate_typed = gc_allocate_typed,
        .allocate_list = gc_allocate_list,
        .set_spare_byte = gc_set_spare_byte,
        .rounded_size = gc_rounded_size,
        .free = gc_free,
        .object_at = gc_object_at,
        .add_kind = gc_add_kind,
        .add_disclaimer = gc_add_disclaimer,
        .expect_procedures = gc_expect_procedures,
        .make_descriptor = gc_make_descriptor,
        .visit_objects = gc_visit_objects,
        .has_kind = gc_has_kind,
        .is_scanned = gc_is_scanned,
        .keep = gc_keep,
        .keep_referents = gc_keep_referents,
        .visit_stopped_threads = gc_visit_stopped_threads,
        .stop_world = gc_stop_world,
        .start_world = gc_start_world,
        .collect = gc_collect,
        .start_cycle = gc_start_cycle,
        .collect_a_little = gc_collect_a_little,
        .last_finished = gc_last_finished,
        .deliver = deliver,
        .stopped_reason = stopped_reason,
        .trim = trim,
        .expand = gc_expand,
        .set_limit = gc_set_limit,
        .replan = gc_replan,
        .count = gc_count,
        .parse_size = parse_size,
        .usage = gc_usage,
        .enter_thread = enter_thread,
        .lock = gc_lock,
        .unlock = gc_unlock,
        .add_roots = gc_add_roots,
        .remove_roots = gc_remove_roots,
        .exclude_roots = gc_exclude_roots,
        .clear_exclusions = gc_clear_exclusions,
        .visit_weak = gc_visit_weak,
        .swap_finalizer = gc_swap_finalizer,
        .has_ready_finalizer = gc_has_ready_finalizer,
        .take_ready_finalizer = gc_take_ready_finalizer,
        .ready_all_finalizers = gc_ready_all_finalizers,
        .add_link = gc_add_link,
        .move_link = gc_move_link,
        .remove_link = gc_remove_link,
    };
    gc_cycle_join();
    return &bridge;
}
