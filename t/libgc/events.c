/* The callbacks of a collection, toggle references, stopping the world and the print procedures. */
#include "boehm.h"

#include <gc/gc_mark.h>

static char story[4096];
static size_t told;
static _Atomic uint64_t progress;
static _Atomic bool done;
static uint64_t progress_at_stop;
static int ran_while_stopped, suspensions, resumptions, awaited, deaths;
static GC_word heap_bytes;
static pthread_t spinner;

static void note_event(GC_EventType event)
{
    if (told < sizeof story - 1)
        story[told++] = "SmMrREpPqQ"[event];
    if (event == GC_EVENT_POST_STOP_WORLD)
        progress_at_stop = progress;
    if (event == GC_EVENT_PRE_START_WORLD)
        ran_while_stopped += progress != progress_at_stop;
}

static void note_thread(GC_EventType event, void *thread)
{
    *(event == GC_EVENT_THREAD_SUSPENDED ? &suspensions : &resumptions) += (pthread_t)thread == spinner;
}

/* One collection, whose pause may have been tried several times. */
static bool is_one_collection(const char *at)
{
    if (strncmp(at++, "SpPmMqQ", 7) != 0)
        return false;
    while (strncmp(at, "pPmMqQ", 6) == 0)
        at += 6;
    return strcmp(at, "rRE") == 0;
}

static void note_resize(GC_word bytes)
{
    heap_bytes = bytes;
}

static void note_awaited(void *object)
{
    awaited++;
}

static void make_finalizable(void)
{
    for (int i = 0; i < FLOCK; i++)
        counted(56, &deaths);
}

static GC_ToggleRefStatus statuses[3] = {GC_TOGGLE_REF_STRONG, GC_TOGGLE_REF_WEAK, GC_TOGGLE_REF_DROP};
static int toggle_deaths[3];

static GC_ToggleRefStatus decide(void *object)
{
    return statuses[*(int *)object];
}

static void make_toggles(void)
{
    for (int i = 0; i < 3 * FLOCK; i++) {
        int *object = counted(56, &toggle_deaths[i % 3]);
        *object = i % 3;
        GC_toggleref_add(object, true);
    }
}

static int always(void)
{
    return true;
}

static void *spin(void *unused)
{
    while (!done)
        progress++;
    return NULL;
}

static int complaints;

static void complain(void *pointer)
{
    complaints++;
}

static void complain_of_two(void *pointer, void *other)
{
    complaints++;
}

int main(void)
{
    GC_set_all_interior_pointers(false);
    GC_INIT();
    GC_set_disable_automatic_collection(true);
    pthread_create(&spinner, NULL, spin, NULL);
    while (!progress)
        sched_yield();
    GC_set_on_collection_event(note_event);
    GC_set_on_thread_event(note_thread);
    GC_gcollect();
    ok(is_one_collection(story), "the events come in libgc's order (%s)", story);
    ok(!ran_while_stopped && suspensions && suspensions == resumptions, "the world is stopped when they say so");
    GC_set_on_collection_event(NULL);
    GC_set_on_thread_event(NULL);

    GC_stop_world_external();
    const uint64_t before = progress;
    usleep(20000);
    const uint64_t after = progress;
    GC_start_world_external();
    ok(before == after, "the program can stop the world");
    while (progress == after)
        sched_yield();
    done = true;
    pthread_join(spinner, NULL);

    GC_set_on_heap_resize(note_resize);
    GC_expand_hp(8 * MIB);
    ok(heap_bytes >= 8 * MIB, "it hears that the heap has grown");

    GC_set_finalize_on_demand(true);
    GC_set_await_finalize_proc(note_awaited);
    apart(make_finalizable);
    apart(collect_and_reuse);
    ok(awaited > FLOCK * 9 / 10 && !deaths, "it hears of objects that await their finalizers");
    ok(GC_invoke_finalizers() == awaited && deaths == awaited, "once of each");
    GC_set_finalize_on_demand(false);

    GC_set_toggleref_func(decide);
    apart(make_toggles);
    apart(collect_and_reuse);
    ok(!toggle_deaths[0] && toggle_deaths[1] > FLOCK * 9 / 10 && toggle_deaths[2] > FLOCK * 9 / 10,
       "only strong toggle references keep their objects");
    statuses[0] = GC_TOGGLE_REF_WEAK;
    apart(collect_and_reuse);
    ok(toggle_deaths[0] > FLOCK * 9 / 10, "until they become weak");

    const GC_word collections = GC_get_gc_no();
    GC_set_stop_func(always);
    GC_gcollect();
    is(GC_get_gc_no(), collections, "the stop function calls a collection off");

    GC_same_obj_print_proc = complain_of_two;
    GC_is_valid_displacement_print_proc = GC_is_visible_print_proc = complain;
    GC_register_displacement(8);
    char *object = GC_malloc(64);
    GC_same_obj(object + 8, object);
    GC_is_valid_displacement(object + 8);
    GC_is_visible(object + 8);
    is(complaints, 0, "good pointers pass the checks");
    GC_same_obj(GC_malloc(64), object);
    GC_is_valid_displacement(object + 16);
    GC_is_visible(object + 1);
    is(complaints, 3, "and bad ones go to the print procedures");
    return done_testing();
}
