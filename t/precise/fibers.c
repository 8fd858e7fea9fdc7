/* Coroutines, registered fibers and root ranges. */
#include "runtime.h"

#include <setjmp.h>

typedef struct node {
    struct node *next;
    long key;
} node;
RTGC_TYPE(node_type, node, next);

enum { MANY = 200, DEPTH = 20 };
static long lost;
static rtgc_weak_slot watches[MANY];

static OPAQUE node *keyed(long key)
{
    node *made = RTGC_NEW(node_type);
    made->key = key;
    return made;
}

static OPAQUE node *watched(long key)
{
    node *made = keyed(key);
    rtgc_root_add(&watches[key]);
    rtgc_weak_store(&watches[key], made);
    return made;
}

static long count_cleared(long from, long to)
{
    long count = 0;
    while (from < to)
        count += rtgc_weak_slot_is_cleared(&watches[from++]);
    return count;
}

static void collect_and_churn(void)
{
    scrub();
    rtgc_collect_precise();
    churn(&node_type, 20000);
}

static OPAQUE void descend(long depth, void (*bottom)(long), long argument)
{
    node *named = keyed(depth), *unnamed = keyed(~depth);
    RTGC_FRAME(named);
    if (depth > 0)
        descend(depth - 1, bottom, argument);
    else
        bottom(argument);
    lost += named->key != depth || unnamed->key != ~depth;
}

/* Contexts lie at the bottom of their own stacks, where RTGC_VERIFY does not look for stale pointers. */
static ucontext_t *contexts[MANY], *scheduler;

static void yield(long index)
{
    must(swapcontext(contexts[index], scheduler) == 0);
}

static void prepare(long index, void *stack)
{
    ucontext_t *context = contexts[index] = stack;
    must(getcontext(context) == 0);
    context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = COROUTINE_STACK};
    context->uc_link = scheduler;
}

static void hold_arguments(long index, node *first, long a, long b, long c, node *sixth, node *seventh, long d)
{
    descend(DEPTH, yield, index);
    lost += first->key != index || sixth->key != ~index || seventh->key != index + 1 || a + b + c + d != 10;
}

static OPAQUE void make_coroutines(void)
{
    for (long i = 0; i < MANY; i++) {
        prepare(i, i % 2 ? malloc(COROUTINE_STACK) : map_private(COROUTINE_STACK));
        makecontext(contexts[i], (void (*)(void))hold_arguments, 8, i, watched(i), 1L, 2L, 3L, keyed(~i), keyed(i + 1),
                    4L);
    }
}

static void coroutines(void)
{
    ucontext_t here;
    scheduler = &here;
    make_coroutines();
    collect_and_churn();
    for (long i = 0; i < MANY; i++)
        must(swapcontext(&here, contexts[i]) == 0);
    collect_and_churn();
    is(count_cleared(0, MANY), 0, "coroutines keep their arguments, before they start and while they are suspended");
    for (long i = 0; i < MANY / 2; i++)
        must(swapcontext(&here, contexts[i]) == 0);
    is(lost, 0, "and their locals");
    for (long i = MANY / 2; i < MANY; i++)
        i % 2 ? free(contexts[i]) : (void)munmap(contexts[i], COROUTINE_STACK);
    collect_and_churn();
    ok(count_cleared(0, MANY / 2) > MANY * 2 / 5, "those that have returned keep nothing");
    ok(count_cleared(MANY / 2, MANY) > MANY * 2 / 5, "nor do those whose stacks were freed or unmapped");
    scheduler = NULL;
}

static void start_late(long index)
{
    descend(DEPTH, yield, index);
}

static void made_before_start(void)
{
    ucontext_t here;
    scheduler = &here;
    for (long i = 0; i < 2; i++) {
        prepare(i, malloc(COROUTINE_STACK));
        makecontext(contexts[i], (void (*)(void))start_late, 1, i);
    }
    for (long round = 0; round < 4; round++) {
        must(swapcontext(&here, contexts[round % 2]) == 0);
        node *own = keyed(round);
        collect_and_churn();
        lost += own->key != round;
    }
    is(lost, 0, "so do coroutines that were made before the first typed object, which one of them makes");
    scheduler = NULL;
}

static void resume_twice(void)
{
    static volatile int returns;
    ucontext_t here;
    scheduler = &here;
    rtgc_keep_alive(keyed(0));
    prepare(0, malloc(COROUTINE_STACK));
    makecontext(contexts[0], scrub, 0);
    must(swapcontext(&here, contexts[0]) == 0);
    collect_and_churn();
    if (++returns < 3)
        setcontext(&here);
    is(returns, 3, "a saved context can be resumed again and again");
    scheduler = NULL;
}

/* As QEMU switches. */
static jmp_buf *landings[2];

static void jump_across(long from)
{
    jmp_buf here;
    landings[from] = &here;
    if (!_setjmp(here))
        _longjmp(*landings[!from], 1);
}

static void jump_for_ever(void)
{
    for (;;)
        descend(DEPTH, jump_across, 1);
}

static void long_jumps(void)
{
    ucontext_t here;
    jmp_buf first;
    rtgc_keep_alive(keyed(0));
    prepare(0, malloc(COROUTINE_STACK));
    makecontext(contexts[0], jump_for_ever, 0);
    landings[0] = &first;
    if (!_setjmp(first))
        swapcontext(&here, contexts[0]);
    while (cycles() < 30)
        descend(DEPTH, jump_across, 0);
    ok(lost == 0 && !rtgc_frames_.youngest && rtgc_stat("fibers_scanned") > 0, "coroutines may switch by longjmp");
}

/* switch_stacks(hop) saves the stack pointer in hop->from, and goes on from hop->to. */
struct hop {
    void **from, *to;
};
void *switch_stacks(void *hop);
__asm__(".text; switch_stacks:\n"
        "push %rbx; push %rbp; push %r12; push %r13; push %r14; push %r15\n"
        "mov (%rdi), %rax; mov %rsp, (%rax); mov 8(%rdi), %rsp\n"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbp; pop %rbx; ret");

static void *fiber_sp, *own_sp;

static void hop_back(long unused)
{
    rtgc_fiber_switch(NULL, switch_stacks, &(struct hop){&fiber_sp, own_sp});
}

static void hop_for_ever(void)
{
    for (;;)
        descend(DEPTH, hop_back, 0);
}

static rtgc_fiber *hopper;

static void hop_in(long unused)
{
    rtgc_fiber_switch(hopper, switch_stacks, &(struct hop){&own_sp, fiber_sp});
}

static void by_hand(void)
{
    void **stack = map_private(COROUTINE_STACK), **top = stack + COROUTINE_STACK / sizeof *stack;
    rtgc_root_add(&hopper);
    rtgc_set(&hopper, rtgc_fiber_new(stack, COROUTINE_STACK));
    top[-2] = (void *)hop_for_ever;
    fiber_sp = top - 8;
    while (cycles() < 30)
        descend(DEPTH, hop_in, 0);
    ok(lost == 0 && rtgc_stat("broken_frame_lists") == 0, "or by hand, through rtgc_fiber_switch");
    ok(rtgc_fiber_end(hopper) && rtgc_fiber_end(hopper) && munmap(stack, COROUTINE_STACK) == 0,
       "such a fiber can be ended");
    char array[COROUTINE_STACK];
    ok(!rtgc_fiber_new(NULL, 100) && errno == EINVAL && !rtgc_fiber_new(array, sizeof array) && errno == EINVAL,
       "a stack that is too small, or in use, is refused");
    collect_and_churn();
}

/* Only this fiber's stack has the one before it. */
static void hold_chain(coroutine *self, long index)
{
    node *own = watched(index);
    lost += rtgc_fiber_end(self->fiber) || errno != EBUSY;
    coroutine *before = coroutine_yield(self, NULL);
    coroutine_yield(self, NULL);
    lost += own->key != index;
    coroutine_yield(self, before);
}

static coroutine *chains[2];
static void *last_stack;
static _Atomic long finalized;

static void follow_chain(void *object, void *data)
{
    for (coroutine *link = object; link; finalized++)
        link = coroutine_resume(link, NULL);
}

static void make_chains(void)
{
    for (long i = 0; i < MANY; i++) {
        coroutine *made = coroutine_start(hold_chain, i), **chain = &chains[i * 2 / MANY];
        coroutine_resume(made, rtgc_get(chain));
        rtgc_set(chain, made);
    }
    last_stack = rtgc_fiber_stack(chains[1]->fiber);
    must(rtgc_finalizer_add(chains[0], follow_chain, NULL));
}

static void owners(void)
{
    rtgc_root_add(&chains[0]);
    rtgc_root_add(&chains[1]);
    apart(make_chains);
    const uint64_t handshakes = rtgc_stat("handshakes");
    collect_and_churn();
    is(count_cleared(0, MANY), 0, "a chain of fibers lives by its first owner");
    ok(rtgc_stat("handshakes") - handshakes < MANY / 4, "and takes no handshake for each link");
    rtgc_set(&chains[0], NULL);
    rtgc_set(&chains[1], NULL);
    collect_and_churn();
    is(count_cleared(0, MANY), MANY, "fibers die with their owners, though their stacks refer to those");
    ok(msync(last_stack, PAGE, MS_ASYNC) == -1, "and the stacks are unmapped");
    rtgc_finalizers_wait();
    ok(finalized == MANY / 2 && lost == 0, "a finalizer finds the fibers of its object intact");
}

static OPAQUE void push_watched(rtgc_range *range)
{
    for (long i = 0; i < MANY; i++)
        rtgc_range_push(range, i < MANY / 4 ? integer_like(watched(i)) : boxed(watched(i)));
}

static void shuffle(rtgc_range *range, uint64_t *random)
{
    const size_t floor = MANY / 4 + next_random(random) % (MANY / 4), other = floor + next_random(random) % (MANY / 4);
    rtgc_range_set_floor(range, range->base + floor);
    const rtgc_value popped = rtgc_range_pop(range), swapped = range->base[other];
    range->base[other] = popped;
    lost += ((node *)unboxed(swapped))->key < MANY / 4;
    rtgc_keep_alive(keyed(0));
    rtgc_range_push(range, swapped);
}

static void ranges(void)
{
    use_nan_boxes();
    rtgc_range range;
    must(rtgc_range_add(&range, rtgc_new_data(MANY * sizeof(rtgc_value)), MANY));
    push_watched(&range);
    for (uint64_t random = test_seed(); cycles() < 30;)
        shuffle(&range, &random);
    rtgc_value *larger = calloc(2 * MANY, sizeof *larger), *old = range.base;
    ok(!rtgc_range_move(&range, larger, 10) && errno == EINVAL && rtgc_range_move(&range, larger, 2 * MANY),
       "a range moves to memory that is large enough");
    memset(old, 0, MANY * sizeof *old);
    collect_and_churn();
    ok(lost == 0 && count_cleared(MANY / 4, MANY) == 0, "its values are kept with no barrier");
    ok(count_cleared(0, MANY / 4) > MANY / 5, "but for integers");
    rtgc_range_set_floor(&range, range.base);
    rtgc_range_set_top(&range, range.base + MANY / 2);
    collect_and_churn();
    ok(count_cleared(MANY / 4, MANY) > MANY * 2 / 5 && count_cleared(MANY / 4, MANY) <= MANY / 2,
       "and for those above the top");
    ok(!rtgc_range_add(&range, larger, 1) && rtgc_range_remove(&range) && !rtgc_range_remove(&range) && errno == EINVAL,
       "it is added and removed once");
    collect_and_churn();
    ok(count_cleared(0, MANY) > MANY * 9 / 10, "and then keeps nothing");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"coroutines", coroutines, stressed}, {"early", made_before_start, stressed}, {"twice", resume_twice, calm},
        {"longjmp", long_jumps, stressed},    {"by-hand", by_hand, stressed},         {"owners", owners, calm},
        {"ranges", ranges, stressed},
    };
    return run_cases(argv, cases, COUNT(cases));
}
