/* Races that need the collector held at one point: locals that move while stacks are scanned, steps of help, and weak
 * reads as marking ends. */
#include "turns.h"

#include "core/base/stats.h"
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/collector/tracer.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"
#include "precise-api/stacks/scan.h"

typedef struct node {
    struct node *next;
    long key;
} node;
RTGC_TYPE(node_type, node, next);

enum { MANY = 128 };

static bool is_white(const void *object)
{
    return object_state(object_at((uintptr_t)object)) == white_state();
}

static enum race_point turn_point;

static bool is_turn_point(enum race_point point)
{
    return point == turn_point;
}

static void await_turn(enum race_point point)
{
    turn_point = point;
    next_turn(is_turn_point);
}

/* A second thread, which puts its answers off, so that the collector has not got to the fibers and ranges yet. */
static pthread_t staller;
static _Atomic bool stalling, may_answer;

static void *stall(void *unused)
{
    rtgc_keep_alive(RTGC_NEW(node_type));
    ragged_defer(this_thread.record);
    for (stalling = true; !may_answer;)
        os_yield();
    ragged_allow(this_thread.record);
    return unused;
}

/* Returns when the caller has answered a cycle's first handshake. Until resume_collector the collector reads no fiber
 * or range. */
static OPAQUE void answer_first_handshake(void)
{
    stalling = may_answer = false;
    staller = start_thread(stall, NULL);
    while (!stalling)
        os_yield();
    struct thread *self = this_thread.record;
    await_turn(RACE_HANDSHAKE_OPEN);
    /* From here on the collector takes the thread to be busy answering. */
    ragged_defer(self);
    end_turns();
    while (!ragged_wants(self))
        os_yield();
    ragged_allow(self);
}

static OPAQUE void resume_collector(void)
{
    may_answer = true;
    join_thread(staller);
    rtgc_collect_precise();
}

static OPAQUE void fill(node **items)
{
    for (int i = 0; i < MANY; i++)
        rtgc_set(&items[i], RTGC_NEW(node_type));
}

static long count_white(node *const *items)
{
    long count = 0;
    for (int i = 0; i < MANY; i++)
        count += is_white(items[i]);
    return count;
}

/* What the thread itself has shaded, when the collector has read its older frames and not yet reported them. */
static long white_at_answer;

static OPAQUE void look_at(node *const *items)
{
    struct thread *self = this_thread.record;
    await_turn(RACE_HANDSHAKE_OPEN);
    ragged_defer(self);
    turn_point = RACE_SUMMARY_READ;
    has_turn = false;
    while (!ragged_wants(self))
        os_yield();
    ragged_allow(self);
    while (!has_turn)
        os_yield();
    white_at_answer = count_white(items);
    end_turns();
    rtgc_collect_precise();
}

typedef struct {
    node *items[MANY];
} bundle;

static __attribute__((noinline, used)) void take_by_value(bundle passed)
{
    node *unused = NULL;
    RTGC_FRAME(unused);
    fill(passed.items);
    scrub();
    look_at(passed.items);
}

/* This is how a function sees the place for its result, or a C++ argument, however many calls have passed it on. */
static OPAQUE void pass_on(bundle *place, int depth)
{
    node *unused = NULL;
    RTGC_FRAME(unused);
    if (depth > 0)
        pass_on(place, depth - 1);
    else
        look_at(place->items);
    rtgc_keep_alive(place);
}

static OPAQUE void keep_far_away(void)
{
    bundle kept;
    node *unused = NULL;
    RTGC_FRAME(unused);
    fill(kept.items);
    scrub();
    pass_on(&kept, 200);
}

static void by_value(void)
{
    take_by_value((bundle){0});
    is(white_at_answer, 0, "a thread scans all of a large argument before it goes on");
    keep_far_away();
    is(white_at_answer, 0, "and a struct in a far frame that it has the address of");
}

static void hold_in_frames(coroutine *self, long depth)
{
    node *items[MANY], *unused = NULL;
    RTGC_FRAME(unused);
    fill(items);
    if (depth > 0)
        hold_in_frames(self, depth - 1);
    else
        coroutine_yield(self, NULL);
    white_at_answer += count_white(items);
    if (depth == 8)
        coroutine_yield(self, NULL);
}

static void fiber_barrier(void)
{
    coroutine *suspended = coroutine_start(hold_in_frames, 8);
    answer_first_handshake();
    const uint64_t barriers = rtgc_stat("return_barriers");
    coroutine_resume(suspended, NULL);
    ok(white_at_answer == 0 && rtgc_stat("return_barriers") >= barriers + 8,
       "a fiber that is resumed before the collector has scanned it is scanned frame by frame");
    resume_collector();
}

static void range_floor(void)
{
    static rtgc_value values[2 * MANY];
    rtgc_range range;
    must(rtgc_range_add(&range, values, COUNT(values)));
    for (int i = 0; i < 2 * MANY; i++)
        rtgc_range_push(&range, (rtgc_value){(uintptr_t)RTGC_NEW(node_type)});
    rtgc_range_set_floor(&range, values + MANY);
    scrub();
    answer_first_handshake();
    ok(count_white((node **)values + MANY) == 0 && count_white((node **)values) > MANY / 2,
       "a thread scans a range down to its floor");
    rtgc_range_set_floor(&range, values);
    is(count_white((node **)values), 0, "and the rest as it lowers the floor");
    resume_collector();
}

static node *volatile *_Atomic offered;
static _Atomic bool may_hold, holds, may_end;
static uintptr_t smuggled;

static void *offer_local(void *unused)
{
    node *volatile local = NULL;
    for (offered = &local; !may_hold;)
        sleep_us(100);
    local = (node *)~smuggled;
    for (holds = true; !may_end;)
        sleep_us(100);
    return unused;
}

static void make_smuggled(void)
{
    smuggled = disguised(RTGC_NEW(node_type));
}

/* A thread that has yet to answer the closing handshake has a white object. */
static void handoff(void)
{
    apart(make_smuggled);
    const pthread_t other = start_thread(offer_local, NULL);
    while (!offered)
        sleep_us(100);
    for (await_turn(RACE_HANDSHAKE_OPEN); atomic_load(&current_phase) != PHASE_CLOSING;)
        for (has_turn = false; !has_turn;)
            sleep_us(100);
    for (may_hold = true; !holds;)
        sleep_us(100);
    must(is_white((void *)~smuggled));
    ok(!is_white(rtgc_get(offered)), "while marking closes, rtgc_get shades what it reads from another thread's local");
    end_turns();
    rtgc_collect_precise();
    ok(!rtgc_barrier_(offered, RTGC_MOVING_), "and afterwards such a load is plain again");
    may_end = true;
    join_thread(other);
}

static void miss_a_local(void)
{
    node *named = NULL;
    RTGC_FRAME(named);
    apart(make_smuggled);
    await_turn(RACE_MARKING_ENDED);
    named = (node *)~smuggled;
    end_turns();
    while (!cycles())
        sleep_us(100);
}

static void missed_local(void)
{
    ok(strstr(in_child(miss_a_local).errors, "another frame's local without rtgc_get"),
       "RTGC_VERIFY names a plain read that has left a dead object in a named local");
}

static long words_found;

static void count_word(uintptr_t word)
{
    words_found++;
}

static long found_by_answer_as(enum thread_kind kind)
{
    static const struct stack_scan scan = {SCAN_TO_MARK, .found = count_word};
    node *volatile local = RTGC_NEW(node_type);
    struct thread record = {.kind = kind, .sp = (uintptr_t)&local};
    atomic_store(&scanning.scan, &scan);
    words_found = 0;
    ragged_answer(&record);
    return words_found;
}

static void shadow(void)
{
    rtgc_collect_precise();
    ok(found_by_answer_as(THREAD_FOREIGN) > 0 && found_by_answer_as(THREAD_SHADOW) == 0,
       "a thread does not scan for a record that no handshake waits for");
}

typedef struct leaf {
    long key, spare;
} leaf;
RTGC_TYPE(leaf_type, leaf);

struct entry {
    long key;
    leaf *item;
};

typedef struct wide {
    node *a[MANY], *b[MANY], *c[MANY], *d[MANY], *e[MANY]; /* more than a packet holds */
    leaf *items[];
} wide;
RTGC_VECTOR_TYPE(wide_type, wide, items, a, b, c, d, e);

typedef struct entries {
    long unused;
    struct entry entries[];
} entries;
RTGC_TAIL_TYPE(entries_type, entries, entries, entries[0].item);

enum { WIDTH = 100000 };

static void help_steps(void)
{
    static void *roots[12];
    for (size_t i = 0; i < COUNT(roots); i++) {
        rtgc_root_add(&roots[i]);
        rtgc_set(&roots[i], rtgc_new_vector(i % 2 ? &wide_type : &entries_type, WIDTH));
        wide *first = i % 2 ? roots[i] : NULL;
        for (int k = 0; first && k < 5; k++)
            fill((node **[]){first->a, first->b, first->c, first->d, first->e}[k]);
        for (int k = 0; k < WIDTH / 10 * 9; k++)
            rtgc_set(first ? &first->items[k] : &((entries *)roots[i])->entries[k].item, RTGC_NEW(leaf_type));
    }
    rtgc_collect_precise();
    size_t most = 0, steps = 0;
    await_turn(RACE_TRACING);
    for (const uint64_t before = cycles(); cycles() == before; os_yield()) {
        if (!has_turn)
            continue;
        for (size_t was; was = tracer_progress(), tracer_assist(1024); steps++)
            /* A step that only reaches a vector counts all of its bytes. */
            most = max_of(most, (tracer_progress() - was) % (WIDTH * sizeof(node *)));
        has_turn = false;
    }
    end_turns();
    ok(steps > 100 && most / sizeof(node) < 8192,
       "no step of help through wide vectors is long (%zu steps, at most %zu objects)", steps, most / sizeof(node));
}

static _Atomic long long_traces, long_traces_in_steps;
static _Atomic bool in_step;

static void trace_long(rtgc_tracer *tracer, const void *object)
{
    long_traces++;
    long_traces_in_steps += in_step;
    for (size_t i = 0; i < 4096; i++)
        rtgc_trace(tracer, ((void *const *)object)[i]);
}

static void long_trace_functions(void)
{
    const rtgc_layout part = {.size = 4096 * sizeof(node *), .trace = trace_long};
    const rtgc_type *in_head = rtgc_type_new(&(rtgc_type_spec){.name = "head", .head = part}),
                    *in_tail = rtgc_type_new(&(rtgc_type_spec){.name = "tail", .head = {8}, .element = part});
    static node **roots[40];
    for (size_t i = 0; i < COUNT(roots); i++) {
        rtgc_root_add(&roots[i]);
        rtgc_set(&roots[i], i % 2 ? rtgc_new(in_head) : rtgc_new_vector(in_tail, 6));
        fill(roots[i] + 1);
    }
    rtgc_collect_precise();
    size_t steps = 0, lost = 0;
    await_turn(RACE_TRACING);
    for (const uint64_t before = cycles(); cycles() == before; os_yield()) {
        if (!has_turn)
            continue;
        for (in_step = true; tracer_assist(1024);)
            steps++;
        has_turn = in_step = false;
    }
    end_turns();
    for (size_t i = 0; i < COUNT(roots) * MANY; i++)
        lost += object_state(object_at((uintptr_t)roots[i / MANY][1 + i % MANY])) == CELL_FREE;
    ok(steps && long_traces && !long_traces_in_steps && !lost, "a long trace function is left to the collector");
}

enum { WEAKS = 2000 };
static rtgc_weak_slot weaks[WEAKS];

static void make_weaks(void)
{
    for (int i = 0; i < WEAKS; i++) {
        rtgc_root_add(&weaks[i]);
        rtgc_weak_store(&weaks[i], RTGC_NEW(node_type));
    }
}

typedef struct watchers {
    long unused;
    rtgc_weak_slot slots[MANY];
} watchers;
RTGC_TYPE(watchers_type, watchers, slots);

static watchers *watching[2];

static void make_watched(void)
{
    for (size_t i = 0; i < COUNT(watching); i++) {
        rtgc_root_add(&watching[i]);
        rtgc_set(&watching[i], RTGC_NEW(watchers_type));
    }
    for (int i = 0; i < MANY; i++)
        rtgc_weak_store(&watching[0]->slots[i], RTGC_NEW(node_type));
}

static long count_set(const watchers *in)
{
    long count = 0;
    for (int i = 0; i < MANY; i++)
        count += !rtgc_weak_slot_is_cleared(&in->slots[i]);
    return count;
}

/* The collector is held with marking over, the barrier still up and no weak slot cleared. */
static void late_shading(void)
{
    apart(make_watched);
    await_turn(RACE_MARKING_ENDED);
    node *const *const garbage = (node *const *)watching[0]->slots;
    const long white = count_white(garbage);
    for (int i = 0; i < MANY; i++) {
        /* So a union's old bits are overwritten. */
        node *member = garbage[i];
        rtgc_set(&member, NULL);
    }
    ok(white > MANY / 2 && count_white(garbage) == white, "once marking has ended, stale bits revive no garbage");
    rtgc_copy(watching[1], watching[0], sizeof(watchers));
    is(count_set(watching[1]), MANY - white, "and rtgc_copy takes none from weak slots");
    end_turns();
}

static _Atomic int weaks_read;

/* It spoils every attempt to end marking that it can. */
static void *read_weaks(void *unused)
{
    for (; !may_end; sleep_us(20))
        if (has_turn) {
            rtgc_weak_load(&weaks[weaks_read++ % WEAKS]);
            has_turn = false;
        }
    return unused;
}

static void let_read(enum race_point point)
{
    if (point != RACE_MARKING_ENDS)
        return;
    for (has_turn = true; has_turn && !load_relaxed(&stats.weak_waits);)
        os_yield();
}

static void read_under(int policy)
{
    apart(make_weaks);
    const pthread_t reader = start_thread(read_weaks, NULL);
    if (policy == SCHED_FIFO &&
        pthread_setschedparam(reader, policy, &(struct sched_param){.sched_priority = 1}) != 0) {
        skip("right to SCHED_FIFO for this user");
        return;
    }
    atomic_store(&race_hook, let_read);
    rtgc_collect_precise();
    atomic_store(&race_hook, NULL);
    may_end = true;
    join_thread(reader);
    long cleared = 0;
    for (int i = 0; i < WEAKS; i++)
        cleared += rtgc_weak_slot_is_cleared(&weaks[i]);
    ok(cleared > WEAKS * 9 / 10 && rtgc_stat("weak_waits") > 0, "weak reads cannot keep marking open (%d were made)",
       weaks_read);
}

static void weak_reads(void)
{
    read_under(SCHED_OTHER);
}

static void real_time_weak_reads(void)
{
    read_under(SCHED_FIFO);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"by-value", by_value, calm},
        {"fiber", fiber_barrier, calm},
        {"floor", range_floor, calm},
        {"handoff", handoff, calm},
        {"help", help_steps, calm},
        {"weak", weak_reads, calm},
        {"missed", missed_local, verifying},
        {"late", late_shading, calm},
        {"shadow", shadow, calm},
        {"long-trace", long_trace_functions, calm},
        {"real-time", real_time_weak_reads, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
