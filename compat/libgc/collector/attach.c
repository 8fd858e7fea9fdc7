#include "compat/libgc/collector/allocate.h"
#include "compat/libgc/collector/cycle.h"
#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/roots.h"
#include "compat/libgc/collector/weak.h"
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
        .allocate_normal = gc_allocate_normal,
        .allocate_atomic = gc_allocate_atomic,
        .allocate = gc_allocate,
        .free = gc_free,
        .object_at = gc_object_at,
        .collect = gc_collect,
        .start_cycle = gc_start_cycle,
        .collect_a_little = gc_collect_a_little,
        .stopped_reason = stopped_reason,
        .trim = trim,
        .expand = gc_expand,
        .set_limit = gc_set_limit,
        .parse_size = parse_size,
        .usage = gc_usage,
        .enter_thread = enter_thread,
        .lock = gc_lock,
        .unlock = gc_unlock,
        .add_roots = gc_add_roots,
        .remove_roots = gc_remove_roots,
        .exclude_roots = gc_exclude_roots,
        .clear_exclusions = gc_clear_exclusions,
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
