/* References that go from one stack to another while the stacks are being scanned. */
#include "turns.h"

#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"
#include "precise-api/stacks/scan.h"

typedef struct parcel {
    struct parcel *next;
    long key;
} parcel;
RTGC_TYPE(parcel_type, parcel, next);

enum { MANY = 128, NEARLY_ALL = MANY * 3 / 4 };

typedef parcel *volatile local;

static long count_in_state(local *items, cell_state state)
{
    long count = 0;
    for (int i = 0; i < MANY; i++)
        count += object_state(object_at((uintptr_t)items[i])) == state;
    return count;
}

static OPAQUE void read_plainly(local *to, local *from)
{
    for (int i = 0; i < MANY; i++)
        to[i] = from[i];
}

static OPAQUE void read_in_clone(local *to, local *from)
{
    RTGC_CLONED(for (int i = 0; i < MANY; i++) to[i] = rtgc_get(&from[i]));
}

static OPAQUE void make(local *items)
{
    for (int i = 0; i < MANY; i++)
        items[i] = RTGC_NEW(parcel_type);
}

static OPAQUE void drop(local *items)
{
    for (int i = 0; i < MANY; i++)
        items[i] = NULL;
}

/* In each scan that marks, the thread without the parcels answers and takes them. The other then drops them and
 * answers. */
static struct {
    void (*read)(local *to, local *from);
    local *_Atomic items[2];
    _Atomic enum { RESTING, CALLED, PUT_OFF, TAKEN } stage;
    _Atomic long scans, lost;
    _Atomic uint64_t round;
    _Atomic bool over;
} relay;

static void call_relay(enum race_point point)
{
    if (point != RACE_HANDSHAKE_OPEN || !scan_marks(atomic_load(&scanning.scan)))
        return;
    relay.round = atomic_load(&ragged.round) + 1;
    for (relay.stage = CALLED; relay.stage != PUT_OFF;)
        os_yield();
}

static void *run_in_relay(void *argument)
{
    const long me = (long)argument;
    local mine[MANY] = {0};
    rtgc_keep_alive(RTGC_NEW(parcel_type));
    if (me == 0)
        make(mine);
    struct thread *self = this_thread.record;
    for (relay.items[me] = mine; !relay.over; os_yield()) {
        scrub();
        ragged_defer(self);
        if (relay.stage == CALLED && relay.scans % 2 == me) {
            for (relay.stage = PUT_OFF; relay.stage != TAKEN;)
                os_yield();
            drop(mine);
            scrub();
            relay.stage = RESTING;
            relay.scans++;
        } else if (relay.stage == PUT_OFF && load_relaxed(&self->ragged.noticed) == relay.round) {
            relay.read(mine, relay.items[!me]);
            relay.stage = TAKEN;
        }
        ragged_allow(self);
    }
    if (relay.scans % 2 == me)
        relay.lost = count_in_state(mine, CELL_FREE);
    return NULL;
}

static long lost_in_relay(void (*read)(local *to, local *from))
{
    relay.read = read;
    const pthread_t first = start_thread(run_in_relay, (void *)0), second = start_thread(run_in_relay, (void *)1);
    while (!relay.items[0] || !relay.items[1])
        sleep_us(100);
    atomic_store(&race_hook, call_relay);
    rtgc_collect_precise();
    relay.over = true;
    join_thread(first);
    join_thread(second);
    must(relay.scans >= 2);
    return relay.lost;
}

static void plain(void)
{
    ok(lost_in_relay(read_plainly) > NEARLY_ALL, "the relay gets plain reads past every scan");
}

static void cloned(void)
{
    is(lost_in_relay(read_in_clone), 0, "but not rtgc_get, even in RTGC_CLONED");
}

static void slip(void)
{
    must(lost_in_relay(read_plainly) == 0);
}

static void behave(void)
{
    must(lost_in_relay(read_in_clone) == 0);
}

static uintptr_t smuggled[MANY];

static void make_smuggled(void)
{
    for (int i = 0; i < MANY; i++)
        smuggled[i] = disguised(RTGC_NEW(parcel_type));
}

static OPAQUE void smuggle_in(local *items)
{
    for (int i = 0; i < MANY; i++)
        items[i] = (parcel *)~smuggled[i];
}

static void finish_cycle(void)
{
    end_turns();
    rtgc_collect_precise();
}

static bool marking_ends(enum race_point point)
{
    return point == RACE_MARKING_ENDS;
}

static bool closing_opens(enum race_point point)
{
    return point == RACE_HANDSHAKE_OPEN && atomic_load(&scanning.scan)->purpose == SCAN_TO_CLOSE;
}

static bool watch_opens(enum race_point point)
{
    return point == RACE_HANDSHAKE_OPEN && atomic_load(&scanning.scan)->purpose == SCAN_TO_WATCH;
}

static void *sleep_on(void *unused)
{
    while (!relay.over)
        sleep_us(1000);
    return unused;
}

/* Its array covers words that were dead during the closing scan. */
static OPAQUE void uncover(bool fill, bool (*until)(enum race_point point))
{
    local deep[16 * MANY];
    __asm__ volatile("" : : "r"(deep) : "memory");
    if (fill)
        smuggle_in(deep);
    else
        must(count_in_state(deep, white_state()) > NEARLY_ALL);
    next_turn(until);
    __asm__ volatile("" : : "r"(deep) : "memory");
}

static bool any_opens(enum race_point point)
{
    return point == RACE_HANDSHAKE_OPEN;
}

static void keep_stale_words(void)
{
    apart(make_smuggled);
    start_thread(sleep_on, NULL);
    next_turn(watch_opens);
    uncover(true, closing_opens);
    next_turn(any_opens);
    uncover(false, marking_ends);
    finish_cycle();
}

static void verified(void)
{
    struct outcome outcome = in_child(slip);
    if (!ok(outcome.status == 0 && strstr(outcome.errors, "plain read of another stack's local? the parcel at 0x"),
            "RTGC_VERIFY keeps and names what plain reads take to unnamed locals"))
        fprintf(stderr, "# status %#x, message: %s\n", outcome.status, outcome.errors);
    outcome = in_child(behave);
    ok(outcome.status == 0 && !outcome.errors[0], "it says nothing of rtgc_get");
    outcome = in_child(keep_stale_words);
    ok(outcome.status == 0 && !outcome.errors[0], "or of stale words that the closing scan did not see");
}

static ucontext_t caller, generator;
static local *yielded;

static void generate(void)
{
    local items[MANY];
    smuggle_in(items);
    yielded = items;
    swapcontext(&generator, &caller);
}

static void start_on(void *stack)
{
    getcontext(&generator);
    generator.uc_stack = (stack_t){.ss_sp = stack, .ss_size = COROUTINE_STACK};
    makecontext(&generator, generate, 0);
}

/* Returns as a closing scan begins, with white objects in the locals of a coroutine that is suspended. */
static void suspend_with_white(void *stack)
{
    apart(make_smuggled);
    next_turn(marking_ends);
    start_on(stack);
    swapcontext(&caller, &generator);
    phase_prolong_marking();
    next_turn(closing_opens);
    must(count_in_state(yielded, white_state()) > NEARLY_ALL);
}

static void coroutines(void)
{
    local taken[MANY];
    rtgc_fiber *fiber = rtgc_fiber_new(NULL, COROUTINE_STACK);
    suspend_with_white(rtgc_fiber_stack(fiber));
    read_plainly(taken, yielded);
    must(rtgc_fiber_end(fiber));
    is(count_in_state(taken, white_state()), 0, "a fiber that is ended while marking closes has its locals shaded");
    drop(taken);
    finish_cycle();

    suspend_with_white(rtgc_fiber_stack(fiber));
    read_plainly(taken, yielded);
    start_on(rtgc_fiber_stack(fiber));
    is(count_in_state(taken, white_state()), 0, "and so has one that is started anew");
    drop(taken);
    finish_cycle();

    suspend_with_white(malloc(COROUTINE_STACK));
    read_in_clone(taken, yielded);
    is(count_in_state(taken, white_state()), 0, "rtgc_get shades the locals of one whose stack may be freed");
    finish_cycle();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"plain", plain, calm},
                                             {"cloned", cloned, calm},
                                             {"verify", verified, verifying},
                                             {"coroutines", coroutines, calm}};
    return run_cases(argv, cases, COUNT(cases));
}
