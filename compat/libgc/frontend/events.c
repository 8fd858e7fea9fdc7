/* The program's callbacks in a collection. All run with the lock held.
 *
 * Most of a cycle passes unseen. The program hears of it as it ends, in the order of a collection that stops the world:
 *
 *   announce: START | before_stop: PRE_STOP_WORLD | while_stopped: POST_STOP_WORLD ... PRE_START_WORLD |
 *   after_stop: POST_START_WORLD | after the sweep: RECLAIM_START, RECLAIM_END, END
 *
 * The middle three come again if the pause has to be tried again. */
#include "compat/libgc/frontend/libgc.h"

/* libgc's GC_EventType. */
enum event {
    EVENT_START,
    EVENT_MARK_START,
    EVENT_MARK_END,
    EVENT_RECLAIM_START,
    EVENT_RECLAIM_END,
    EVENT_END,
    EVENT_PRE_STOP_WORLD,
    EVENT_POST_STOP_WORLD,
    EVENT_PRE_START_WORLD,
    EVENT_POST_START_WORLD,
    EVENT_THREAD_SUSPENDED,
    EVENT_THREAD_UNSUSPENDED,
};

typedef void (*callback)(void);
typedef void (*event_function)(enum event event);
typedef void (*thread_event_function)(enum event event, void *thread);
typedef void (*resize_function)(gc_word bytes);

/* A program's own function calls the one that it has replaced. */
static void push_no_roots(void)
{
}

static int never_stop(void)
{
    return false;
}

EXPORT callback GC_push_other_roots = push_no_roots;
EXPORT resize_function GC_on_heap_resize;

static struct {
    callback on_start;
    event_function on_event;
    thread_event_function on_thread_event;
    stop_function stop;
    _Atomic gc_word open;   /* the number of the collection whose START has had no END yet, or 0 */
    bool start_is_answered; /* the roots have been pushed since `on_start` was called */
    bool is_stopping;
    _Atomic size_t heap_bytes; /* as the program last heard */
} events = {.stop = never_stop};

ACCESSORS(callback, push_other_roots, GC_push_other_roots)
LOCKED_ACCESSORS(callback, start_callback, events.on_start)
LOCKED_ACCESSORS(event_function, on_collection_event, events.on_event)
LOCKED_ACCESSORS(thread_event_function, on_thread_event, events.on_thread_event)
LOCKED_ACCESSORS(resize_function, on_heap_resize, GC_on_heap_resize)
LOCKED_ACCESSORS(stop_function, stop_func, events.stop)

stop_function libgc_default_stop(void)
{
    return events.stop;
}

static bool pushes_roots(void)
{
    return GC_push_other_roots && GC_push_other_roots != push_no_roots;
}

void libgc_wish_for_events(struct gc_wishes *wishes)
{
    wishes->announcements = events.on_start || events.on_event || events.stop != never_stop || libgc_has_toggles();
    wishes->stopped_world = pushes_roots() || events.on_event || events.on_thread_event;
}

static void tell(enum event event)
{
    if (events.on_event)
        events.on_event(event);
}

static bool has_ended(void)
{
    const gc_word open = load_relaxed(&events.open);
    return open && bridge.last_finished() >= open;
}

static void tell_of_end(void)
{
    if (!has_ended())
        return;
    store_relaxed(&events.open, 0);
    tell(EVENT_RECLAIM_START);
    tell(EVENT_RECLAIM_END);
    tell(EVENT_END);
}

static void tell_of_start(void)
{
    events.start_is_answered = false;
    if (events.on_start)
        events.on_start();
}

bool libgc_announce(void)
{
    tell_of_end();
    if (!load_relaxed(&events.open)) {
        if (events.stop && !libgc_is_collecting_on_request() && events.stop())
            return false;
        store_relaxed(&events.open, GC_gc_no + 1);
        tell(EVENT_START);
        tell_of_start();
        libgc_review_toggles();
    }
    return true;
}

/* A runtime may take a lock in its start callback and give it up as it pushes its roots, so each push has a start. */
void libgc_before_stop(void)
{
    if (events.start_is_answered)
        tell_of_start();
    if (!events.is_stopping)
        tell(EVENT_PRE_STOP_WORLD);
    events.is_stopping = true;
}

static void tell_of_suspension(uintptr_t thread)
{
    events.on_thread_event(EVENT_THREAD_SUSPENDED, (void *)thread);
}

static void tell_of_resumption(uintptr_t thread)
{
    events.on_thread_event(EVENT_THREAD_UNSUSPENDED, (void *)thread);
}

void libgc_while_stopped(void)
{
    if (events.on_thread_event)
        bridge.visit_stopped_threads(tell_of_suspension);
    tell(EVENT_POST_STOP_WORLD);
    tell(EVENT_MARK_START);
    events.start_is_answered = pushes_roots();
    if (pushes_roots())
        GC_push_other_roots();
    tell(EVENT_MARK_END);
    tell(EVENT_PRE_START_WORLD);
    if (events.on_thread_event)
        bridge.visit_stopped_threads(tell_of_resumption);
}

void libgc_after_stop(void)
{
    if (events.is_stopping)
        tell(EVENT_POST_START_WORLD);
    events.is_stopping = false;
}

void libgc_attend_events(void)
{
    const size_t bytes = GC_on_heap_resize ? bridge.usage().heap : 0;
    if (!has_ended() && (!bytes || bytes == load_relaxed(&events.heap_bytes)))
        return;
    bridge.lock();
    tell_of_end();
    if (bytes && GC_on_heap_resize && atomic_exchange(&events.heap_bytes, bytes) != bytes)
        GC_on_heap_resize(bytes);
    bridge.unlock();
}
