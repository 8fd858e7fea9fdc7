/* A signal handler jumps out of the library at one instruction after another, or the process forks while a thread is in
 * there. What the thread was doing must hold up neither cycles nor moves. */
#include "stepping.h"

#include "core/os/task.h"
#include "core/signals/our_signal.h"
#include "core/threads/dormancy.h"
#include "core/threads/ragged_answer.h"
#include "core/threads/registration.h"
#include "precise-api/collector/requests.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/race_point.h"

#include <setjmp.h>

typedef struct box {
    struct box *next;
    long key;
} box;
RTGC_MOVABLE_TYPE(box_type, box, next);

static box *target;
static sigjmp_buf landing;
static _Atomic bool jumped, ended, ready, go, may_end, no_barrier;
static long lost;

static void jump_out(void)
{
    siglongjmp(landing, 1);
}

static box *keyed(long key)
{
    box *made = rtgc_new(&box_type);
    rtgc_store(made, key, key);
    return made;
}

static void set_up(void)
{
    rtgc_set(&target, keyed(7));
}

static void store(void)
{
    start_stepping();
    rtgc_store(rtgc_get(&target), key, 7);
}

static void await_go(void)
{
    for (ready = true; !go;)
        thread_poll();
}

static void store_when_told(void)
{
    await_go();
    store();
}

static OPAQUE void leave_frame(void)
{
    box *named = NULL;
    RTGC_FRAME(named);
    await_go();
    /* If the handshake found this thread preempted in its poll, the collector has scanned all its frames for it. */
    no_barrier = !rtgc_frames_.barrier;
    start_stepping();
}

/* As thread_wake would, which cannot be stepped through: the handler of each step wakes the thread itself. */
static void answer(void)
{
    struct thread *self = thread_enter();
    signal_mask(SIG_BLOCK, HANDSHAKE_SIGNAL_BIT);
    for (ready = true; !ragged_wants(self);)
        os_yield();
    atomic_store(&self->sp, os_stack_pointer());
    start_stepping();
    ragged_answer(self);
    stop_stepping();
    signal_mask(SIG_UNBLOCK, HANDSHAKE_SIGNAL_BIT);
}

static OPAQUE void attempt(void (*operation)(void))
{
    if (sigsetjmp(landing, 1)) {
        lost += rtgc_frames_.barrier && rtgc_frames_.barrier != rtgc_frames_.youngest;
        jumped = true;
        return;
    }
    operation();
    stop_stepping();
    ended = true;
}

static void *victim_main(void *operation)
{
    box *outer = keyed(9);
    RTGC_FRAME(outer);
    attempt(operation);
    while (!may_end)
        sleep_us(10);
    lost += rtgc_load(outer, key) != 9 || this_thread.record->ragged.deferring;
    return NULL;
}

static void pin_target(void)
{
    box *pinned = rtgc_pin(rtgc_get(&target));
    lost += pinned->key != 7;
    rtgc_unpin(pinned);
}

/* False if the operation has fewer instructions than that. */
static bool jump_once(void (*operation)(void), enum race_point point, long steps)
{
    apart(set_up);
    steps_left = steps;
    jumped = ended = ready = go = may_end = no_barrier = false;
    const pthread_t thread = start_thread(victim_main, operation);
    spin_until(&ready, &ready);
    hold_at = point;
    const uint64_t ticket = precise_cycle_ask(true);
    if (point != RACE_POINTS)
        spin_until(&collector_held, &collector_held);
    go = true;
    spin_until(&jumped, &ended);
    hold_at = RACE_POINTS;
    /* Each of these waits for ever if the thread has left something behind. */
    precise_cycle_await(ticket);
    precise_cycle_await(precise_cycle_ask(false));
    apart(pin_target);
    churn(&box_type, 300);
    may_end = true;
    join_thread(thread);
    return jumped;
}

static void jump_everywhere(void (*operation)(void), enum race_point point, const char *name)
{
    uint64_t random = test_seed();
    const uint64_t impeded = rtgc_stat("impeded_moves");
    long places = 0;
    for (long steps = 1; jump_once(operation, point, steps) || no_barrier;) {
        if (no_barrier)
            continue;
        steps += 1 + (long)(next_random(&random) % (8 + steps / 32));
        places++;
    }
    ok(places > 10 && lost == 0, "a jump from %ld places in %s loses nothing", places, name);
    is(rtgc_stat("impeded_moves"), impeded, "and holds up no move");
}

static void jumps(void)
{
    rtgc_root_add(&target);
    prepare_stepping(jump_out);
    jump_everywhere(store_when_told, RACE_COPY_PHASE, "a store");
    jump_everywhere(leave_frame, RACE_ROOT_READ, "the return barrier");
    jump_everywhere(answer, RACE_POINTS, "the answer to a handshake");
    ok(rtgc_stat("moved_objects") > 0 && rtgc_stat("typed_reclaimed_bytes") > 0, "objects moved, and garbage went");
}

static void stall_when_protected(enum race_point point)
{
    hold_collector(point);
    if (point == RACE_PROTECTED)
        for (ready = true; !may_end;)
            sleep_us(100);
}

static void store_plainly(void)
{
    rtgc_store(rtgc_get(&target), key, 7);
}

static void move_and_pin(void)
{
    rtgc_compact();
    must(rtgc_stat("moved_objects") > 0 && rtgc_stat("impeded_moves") == 0);
    apart(pin_target);
}

static void fork_beside_a_writer(void)
{
    rtgc_root_add(&target);
    apart(set_up);
    race_hook = stall_when_protected;
    hold_at = RACE_TAGGED;
    precise_cycle_ask(true);
    spin_until(&collector_held, &collector_held);
    const pthread_t writer = start_thread(apart_main, store_plainly);
    spin_until(&ready, &ready);
    hold_at = RACE_POINTS;
    while (rtgc_collect(), forwarding.tables)
        continue;
    is(in_child(move_and_pin).status, 0, "the child can move and pin what a thread that it lacks was writing to");
    may_end = true;
    join_thread(writer);
}

static void verified_pin(void)
{
    calm();
    pin();
    setenv("RTGC_VERIFY", "1", 1);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"jumps", jumps, verified_pin},
        {"fork", fork_beside_a_writer, verified_pin},
    };
    return run_cases(argv, cases, COUNT(cases));
}
