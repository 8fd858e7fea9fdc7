/* Stack scanning behind the return barrier. */
#include "typed.h"

#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

typedef struct node {
    struct node *next;
    long key;
} node;
RTGC_TYPE(node_type, node, next);

enum { DEPTH = 20000 };
static long lost;

static OPAQUE node *keyed(long key)
{
    node *made = rtgc_new(&node_type);
    made->key = key;
    return made;
}

static OPAQUE void descend(long depth, void (*bottom)(void));

static OPAQUE void descend_plainly(long depth, void (*bottom)(void))
{
    node *plain = keyed(depth);
    descend(depth - 1, bottom);
    lost += plain->key != depth;
}

/* Named locals, unnamed ones, frames in inner scopes and functions with no frame, all mixed. */
static OPAQUE void descend(long depth, void (*bottom)(void))
{
    node *named = keyed(depth), *unnamed = keyed(~depth);
    RTGC_FRAME(named);
    if (depth <= 0) {
        bottom();
    } else if (depth % 5 == 0) {
        node *inner = keyed(depth * 3);
        RTGC_FRAME(inner);
        descend_plainly(depth - 1, bottom);
        lost += inner->key != depth * 3;
    } else {
        descend(depth - 1, bottom);
    }
    lost += named->key != depth || unnamed->key != ~depth;
}

static void collect_and_churn(void)
{
    rtgc_collect();
    churn(&node_type, 100000);
}

static void deep_stack(void)
{
    descend(DEPTH, collect_and_churn);
    is(lost, 0, "every local of a deep stack is kept");
    ok(rtgc_stat("frames_scanned_by_collector") >= DEPTH / 2, "the collector scanned the frames");
    ok(rtgc_stat("return_barriers") < DEPTH / 10, "and the barrier skipped them");
    scrub();
    rtgc_collect();
    ok(rtgc_stat("typed_live_bytes") < DEPTH * sizeof(node) / 2, "what they held goes after the return");
}

static void nothing(void)
{
}

static void racing_returns(void)
{
    while (rtgc_stat("frames_scanned_by_threads") < 1000 || rtgc_stat("precise_cycles") < 8)
        descend(DEPTH, nothing);
    is(lost, 0, "nothing is lost when the thread returns into frames before the collector has scanned them");
}

/* The only reference goes from an old frame to a young one and back. */
static OPAQUE void juggle(long depth, node **old)
{
    node *young = NULL;
    RTGC_FRAME(young);
    if (depth > 0) {
        juggle(depth - 1, old);
        return;
    }
    for (long step = 0; step < 100000 || rtgc_stat("precise_cycles") < 30; step++) {
        young = *old;
        rtgc_set(old, NULL);
        lost += young->key != step || young->next->key != ~step;
        node *next = keyed(step + 1);
        rtgc_store(next, next, young->next);
        next->next->key = ~(step + 1);
        rtgc_set(old, next);
    }
}

static void older_frames(void)
{
    node *old = keyed(0);
    RTGC_FRAME(old);
    rtgc_store(old, next, keyed(~0L));
    juggle(DEPTH / 2, &old);
    is(lost, 0, "stores through pointers into older frames lose nothing");
}

static jmp_buf landing;
static sigjmp_buf signal_landing;
static void *builtin_landing[5];

static void jump(void)
{
    longjmp(landing, 1);
}

static void jump_with_mask(void)
{
    siglongjmp(signal_landing, 1);
}

static OPAQUE void jump_unseen(void)
{
    __builtin_longjmp(builtin_landing, 1);
}

static OPAQUE void catch_jumps(void)
{
    node *volatile kept = keyed(1);
    RTGC_FRAME(kept);
    for (volatile int i = 0; i < 10; i++) {
        if (!setjmp(landing)) {
            node *inner = keyed(2);
            RTGC_FRAME(inner);
            descend(500, jump);
        }
        if (!sigsetjmp(signal_landing, 1))
            descend(500, jump_with_mask);
        descend(100, nothing);
        lost += kept->key != 1;
    }
}

static void long_jumps(void)
{
    while (rtgc_stat("precise_cycles") < 8)
        descend(2000, catch_jumps);
    is(lost, 0, "longjmp crosses frames");
    ok(rtgc_frames_.youngest == NULL && rtgc_stat("broken_frame_lists") == 0, "and leaves none of them behind");
}

static OPAQUE void catch_unseen_jump(void)
{
    if (!__builtin_setjmp(builtin_landing))
        descend(500, jump_unseen);
    collect_and_churn();
    descend(1000, collect_and_churn);
}

static void unseen_jumps(void)
{
    descend(2000, catch_unseen_jump);
    is(lost, 0, "after a jump that the library cannot see, the stack is scanned whole");
}

static int wake[2];
static pid_t sleeper;

static void sleep_in_read(void)
{
    char byte;
    __atomic_store_n(&sleeper, gettid(), __ATOMIC_RELEASE);
    lost += read(wake[0], &byte, 1) != 1;
}

static void sleep_deep(void)
{
    descend(DEPTH, sleep_in_read);
}

static void dormant_thread(void)
{
    must(pipe(wake) == 0);
    pthread_t thread = start_thread(apart_main, sleep_deep);
    while (!__atomic_load_n(&sleeper, __ATOMIC_ACQUIRE))
        sleep_us(100);
    wait_until_asleep(sleeper);
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", sleeper);
    long switches = proc_number(path, "\nvoluntary_ctxt_switches:");
    for (int i = 0; i < 3; i++)
        collect_and_churn();
    is(proc_number(path, "\nvoluntary_ctxt_switches:"), switches, "a dormant thread is not woken");
    must(write(wake[1], "", 1) == 1);
    join_thread(thread);
    is(lost, 0, "and keeps its locals");
}

static void on_signal(int signal)
{
    descend(10, collect_and_churn);
}

static void raise_signal(void)
{
    raise(SIGUSR1);
}

static void run_coroutine(void)
{
    ucontext_t caller, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = malloc(256 * KIB), .ss_size = 256 * KIB};
    coroutine.uc_link = &caller;
    makecontext(&coroutine, (void (*)(void))on_signal, 0);
    swapcontext(&caller, &coroutine);
}

static void other_stacks(void)
{
    must(sigaltstack(&(stack_t){.ss_sp = map_private(256 * KIB), .ss_size = 256 * KIB}, NULL) == 0);
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, NULL) == 0);
    descend(1000, raise_signal);
    is(lost, 0, "a handler on an alternate stack keeps its locals and those that it interrupted");
    descend(1000, run_coroutine);
    is(lost, 0, "so does a running coroutine");
}

enum { INNER_BYTES = 128 * KIB };
static ucontext_t *inner_context, *outer_context;
static void (*enter_inner)(void);

static void switch_to_inner(void)
{
    must(swapcontext(outer_context, inner_context) == 0);
}

/* Runs `below`, whose calls of `enter_inner` run `inside` on an array in this frame. */
static OPAQUE void with_inner_stack(bool for_signals, void (*inside)(int), void (*below)(void))
{
    char array[INNER_BYTES];
    const stack_t stack = {.ss_sp = array, .ss_size = sizeof array};
    ucontext_t inner, outer;
    inner_context = &inner;
    outer_context = &outer;
    if (for_signals) {
        must(sigaltstack(&stack, NULL) == 0);
        must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = inside, .sa_flags = SA_ONSTACK}, NULL) == 0);
    } else {
        must(getcontext(inner_context) == 0);
        inner_context->uc_stack = stack;
        inner_context->uc_link = outer_context;
        makecontext(inner_context, (void (*)(void))inside, 0);
    }
    enter_inner = for_signals ? raise_signal : switch_to_inner;
    below();
    inner_context = outer_context = NULL;
}

static void descend_and_enter(void)
{
    descend(1000, enter_inner);
}

static void jump_within(int signal)
{
    const rtgc_frame_ *const youngest = rtgc_frames_.youngest;
    const void *const cloned = rtgc_frames_.cloned;
    if (!setjmp(landing))
        descend(10, jump);
    ok(youngest && rtgc_frames_.youngest == youngest, "a jump within it leaves no frame below the array");
    ok(cloned && rtgc_frames_.cloned == cloned, "and no RTGC_CLONED");
}

static void enter_from_clone(void)
{
    RTGC_CLONED(descend_and_enter());
}

static void jump_from_depth(int signal)
{
    descend(10, jump_with_mask);
}

static void catch_jump_from_inner(void)
{
    if (!sigsetjmp(signal_landing, 1))
        descend_and_enter();
    ok(rtgc_frames_.youngest == NULL, "a jump out of it leaves its frames and those down to the target");
}

static void inner_stack(bool for_signals)
{
    with_inner_stack(for_signals, on_signal, descend_and_enter);
    is(lost, 0, "while a thread runs on a local array, the frames below that keep their locals");
    with_inner_stack(for_signals, jump_within, enter_from_clone);
    with_inner_stack(for_signals, jump_from_depth, catch_jump_from_inner);
    catch_jumps();
    ok(rtgc_frames_.youngest == NULL && lost == 0, "jumps between frames that lie where the array was work as ever");
}

static void inner_signal_stack(void)
{
    inner_stack(true);
}

static void inner_coroutine(void)
{
    inner_stack(false);
}

static void yield(void)
{
    must(swapcontext(inner_context, outer_context) == 0);
}

static void yield_from_depth(int signal)
{
    descend(100, yield);
}

static void answer_while_suspended(void)
{
    enter_inner();
    const uint64_t before = rtgc_stat("frames_scanned_by_threads");
    while (rtgc_stat("frames_scanned_by_threads") == before)
        churn(&node_type, 1);
    ok(rtgc_stat("frames_scanned_by_threads") - before > 50,
       "no return barrier is relied on in the frames of a coroutine that is suspended on a local array");
    enter_inner();
}

static void suspended_coroutine(void)
{
    with_inner_stack(false, yield_from_depth, answer_while_suspended);
    is(lost, 0, "and it keeps its locals");
}

static void exit_thread(void)
{
    pthread_exit(NULL);
}

static void exit_deep(void)
{
    descend(DEPTH, exit_thread);
}

static void exiting_threads(void)
{
    while (rtgc_stat("precise_cycles") < 20)
        apart(exit_deep);
    rtgc_collect();
    ok(rtgc_stat("typed_live_bytes") < 100 * KIB, "threads exit from deep stacks while they are being scanned");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"deep", deep_stack, calm},
        {"racing", racing_returns, stressed},
        {"older", older_frames, stressed},
        {"longjmp", long_jumps, stressed},
        {"unseen", unseen_jumps, stressed},
        {"dormant", dormant_thread, calm},
        {"stacks", other_stacks, stressed},
        {"exit", exiting_threads, stressed},
        {"inner-signal-stack", inner_signal_stack, calm},
        {"inner-coroutine", inner_coroutine, calm},
        {"suspended", suspended_coroutine, stressed},
    };
    return run_cases(argv, cases, COUNT(cases));
}
