/* A thread is single-stepped through an operation, inline part and slow path alike, and frozen at one instruction after
 * another. Meanwhile the main thread uses the same objects, and whole cycles run, with moving. */
#include "stepping.h"

#include "core/threads/dormancy.h"
#include "core/threads/registration.h"
#include "precise-api/collector/requests.h"
#include "precise-api/heap/race_point.h"

typedef struct box {
    struct box *left, *right;
    long count;
    int mine, theirs;
} box;
RTGC_MOVABLE_TYPE(box_type, box, left, right);

/* `target` is what the operations use; `bystander` must move whatever the frozen thread is doing. */
static box *target, *bystander;
static rtgc_weak *weak;
static size_t target_extra;
static uintptr_t bystander_was;
static long faults;
#define FAULT_IF(wrong) ((wrong) ? (void)(faults++, fprintf(stderr, "# fault: %s\n", #wrong)) : (void)0)

static _Atomic bool frozen, ended, go;
static struct thread *victim;
/* As of the frozen instruction. Later the record would also show the moments in which the thread answers. */
static bool puts_handshakes_off;

static void freeze(void)
{
    puts_handshakes_off = victim->ragged.deferring;
    for (frozen = true; frozen;)
        sleep_us(10);
}

static box *new_box(long count)
{
    box *made = rtgc_new(&box_type);
    rtgc_store(made, count, count);
    return made;
}

static void increment(box *b)
{
    for (long seen = rtgc_load(b, count); !rtgc_cas(b, count, seen, seen + 1);)
        seen = rtgc_load(b, count);
}

/* Each operation leaves `left` referring to a box whose count is 7. */
static void load(void)
{
    FAULT_IF(rtgc_load(rtgc_load(rtgc_get(&target), left), count) != 7);
}

static void store(void)
{
    rtgc_store(rtgc_get(&target), mine, 1);
}

static void swap(void)
{
    increment(rtgc_get(&target));
}

static void store_reference(void)
{
    box *b = rtgc_get(&target), *only = rtgc_load(b, right);
    rtgc_store(b, right, NULL);
    rtgc_store(b, left, only);
}

static void swap_reference(void)
{
    box *b = rtgc_get(&target);
    FAULT_IF(!rtgc_cas(b, left, rtgc_load(b, left), rtgc_load(b, right)));
}

static void read_weak(void)
{
    box *got = rtgc_weak_get(weak);
    if (got)
        rtgc_store(rtgc_get(&target), left, got);
}

static void allocate(void)
{
    box *first = new_box(7);
    rtgc_store(rtgc_get(&target), left, new_box(rtgc_load(first, count)));
}

static void leave_frame(void)
{
}

static void set_up(void)
{
    rtgc_set(&target, rtgc_new_flex(&box_type, target_extra));
    rtgc_store(target, left, new_box(7));
    rtgc_store(target, right, new_box(7));
    box *weakly_held = new_box(7);
    rtgc_store(weakly_held, right, new_box(9));
    rtgc_set(&weak, rtgc_weak_new(weakly_held));
    rtgc_set(&bystander, new_box(0));
    bystander_was = disguised(bystander);
}

static OPAQUE void step_through(void (*operation)(void))
{
    box *named = NULL;
    RTGC_FRAME(named);
    while (!go)
        thread_poll();
    start_stepping();
    operation();
}

static void *victim_main(void *operation)
{
    box *outer = operation == leave_frame ? new_box(7) : NULL;
    RTGC_FRAME(outer);
    __atomic_store_n(&victim, thread_enter(), __ATOMIC_RELEASE);
    step_through(operation);
    stop_stepping();
    FAULT_IF(outer && rtgc_load(outer, count) != 7);
    ended = true;
    return NULL;
}

static void go_on(void)
{
    box *b = rtgc_get(&target);
    increment(b);
    rtgc_store(b, theirs, rtgc_load(b, theirs) + 1);
    churn(&box_type, 300);
}

static void (*current)(void);

static void check(void)
{
    box *b = rtgc_get(&target), *grandchild = rtgc_load(rtgc_load(b, left), right);
    FAULT_IF(grandchild && rtgc_load(grandchild, count) != 9);
    FAULT_IF(rtgc_load(rtgc_load(b, left), count) != 7 || rtgc_load(b, theirs) != 2);
    FAULT_IF(rtgc_load(b, count) != 2 + (current == swap) || rtgc_load(b, mine) != (current == store));
}

/* False if the operation has fewer instructions than that. */
static bool freeze_once(enum race_point point, long steps)
{
    apart(set_up);
    steps_left = steps;
    ended = go = false;
    victim = NULL;
    /* Only the return barrier needs the thread to have been at the handshake. */
    pthread_t thread = current == leave_frame ? start_thread(victim_main, current) : 0;
    while (thread && !__atomic_load_n(&victim, __ATOMIC_ACQUIRE))
        sleep_us(1);
    hold_at = point;
    const uint64_t ticket = precise_cycle_ask(true);
    spin_until(&collector_held, &collector_held);
    go = true;
    thread = thread ? thread : start_thread(victim_main, current);
    spin_until(&frozen, &ended);
    const bool caught = frozen;

    apart(go_on);
    hold_at = RACE_POINTS;
    /* Allocation and the return barrier put handshakes off. No access may. */
    if (!caught || !puts_handshakes_off) {
        precise_cycle_await(ticket);
        precise_cycle_await(precise_cycle_ask(false));
        FAULT_IF(disguised(bystander) == bystander_was);
    } else {
        FAULT_IF(current != allocate && current != leave_frame);
    }
    apart(go_on);
    frozen = false;
    join_thread(thread);
    precise_cycle_await(precise_cycle_ask(false));
    apart(check);
    return caught;
}

static void freeze_everywhere(void (*operation)(void), enum race_point point, const char *name)
{
    static uint64_t random;
    random = random ? random : test_seed();
    current = operation;
    faults = 0;
    long places = 0;
    /* Shading has a window of a few instructions, so one case takes them all. */
    const long stride = point == RACE_MARKING_ENDS ? 1 : 16;
    for (long steps = 1; freeze_once(point, steps);
         steps += 1 + (long)(next_random(&random) % (stride + stride * steps / 256)))
        places++;
    ok(places > 0 && faults == 0, "frozen at %ld places in %s (%ld faults)", places, name, faults);
}

static void prepare(void)
{
    rtgc_root_add(&target);
    rtgc_root_add(&bystander);
    rtgc_root_add(&weak);
    prepare_stepping(freeze);
}

static void while_marking(void)
{
    prepare();
    freeze_everywhere(store_reference, RACE_BARRIERS_RAISED, "a store, as marking begins");
    freeze_everywhere(store_reference, RACE_HANDSHAKE_OPEN, "a store, while marking");
    freeze_everywhere(swap_reference, RACE_HANDSHAKE_OPEN, "a swap");
    freeze_everywhere(read_weak, RACE_MARKING_ENDS, "a weak read, as marking ends");
    freeze_everywhere(read_weak, RACE_MARKING_ENDED, "a weak read, after marking");
    freeze_everywhere(allocate, RACE_BARRIERS_RAISED, "allocation");
    freeze_everywhere(leave_frame, RACE_ROOT_READ, "the return barrier");
}

static void while_moving(void)
{
    prepare();
    freeze_everywhere(swap, RACE_SWEEPING, "a fast path, as moving begins");
    freeze_everywhere(swap, RACE_TAGGED, "a swap in the prep phase");
    freeze_everywhere(load, RACE_COPY_PHASE, "a load in the copy phase");
    freeze_everywhere(store, RACE_COPY_PHASE, "a store in the copy phase");
    freeze_everywhere(swap, RACE_COPY_PHASE, "a swap in the copy phase");
    freeze_everywhere(swap_reference, RACE_COPY_PHASE, "a swap of references in the copy phase");
    target_extra = 1000;
    freeze_everywhere(store, RACE_COPY_PHASE, "a store to an object too large for a thread to expand");
    ok(rtgc_stat(setting_is("RTGC_MOVER", "pin") ? "impeded_moves" : "cancelled_moves") > 0,
       "frozen threads held up their own objects");
}

static void verified(void)
{
    calm();
    setenv("RTGC_VERIFY", "1", 1);
}

static void verified_coco(void)
{
    verified();
    coco();
}

static void verified_pin(void)
{
    verified();
    pin();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"marking", while_marking, verified},
        {"coco", while_moving, verified_coco},
        {"pin", while_moving, verified_pin},
    };
    return run_cases(argv, cases, COUNT(cases));
}
