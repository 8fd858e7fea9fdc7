/* RTGC_VERIFY does not take old stacks, saved registers and former roots for roots that were not registered. */
#include "runtime.h"

#include <setjmp.h>
#include <signal.h>

typedef struct node {
    struct node *next;
    long key;
} node;
RTGC_TYPE(node_type, node, next);

enum { BYTES = 256 * KIB, MANY = 100 };

static char *memory;

static OPAQUE void litter(void)
{
    node *volatile items[40 * MANY];
    for (size_t i = 0; i < COUNT(items); i++)
        items[i] = RTGC_NEW(node_type);
}

static _Atomic bool has_littered;

static void *litter_and_stay(void *stays)
{
    litter();
    for (has_littered = true; stays;)
        sleep_us(1000);
    return NULL;
}

static pthread_t start_in_memory(void *stays)
{
    pthread_attr_t attributes;
    pthread_t thread;
    must(pthread_attr_init(&attributes) == 0 && pthread_attr_setstack(&attributes, memory, BYTES) == 0 &&
         pthread_create(&thread, &attributes, litter_and_stay, stays) == 0);
    return thread;
}

static void ended_thread(void)
{
    join_thread(start_in_memory(NULL));
}

static void sleeping_thread(void)
{
    for (start_in_memory(memory); !has_littered;)
        sleep_us(100);
}

static node *shown;

static void copy_shown(int number)
{
    node *volatile items[MANY];
    for (size_t i = 0; i < COUNT(items); i++)
        items[i] = shown;
}

static void signal_stack(void)
{
    must(sigaltstack(&(stack_t){.ss_sp = memory, .ss_size = BYTES}, NULL) == 0 &&
         sigaction(SIGUSR1, &(struct sigaction){.sa_handler = copy_shown, .sa_flags = SA_ONSTACK}, NULL) == 0);
    rtgc_root_add(&shown);
    rtgc_set(&shown, RTGC_NEW(node_type));
    raise(SIGUSR1);
    rtgc_set(&shown, NULL);
}

static OPAQUE void save_jump(void)
{
    setjmp(*(jmp_buf *)memory);
}

static OPAQUE void save_context(void)
{
    getcontext((ucontext_t *)(memory + PAGE));
}

static void saved_registers(void)
{
    node *a = RTGC_NEW(node_type), *b = RTGC_NEW(node_type), *c = RTGC_NEW(node_type), *d = RTGC_NEW(node_type);
    save_jump();
    save_context();
    __asm__ volatile("" : : "r"(a), "r"(b), "r"(c), "r"(d));
}

static void former_ranges(void)
{
    rtgc_value *const values = (rtgc_value *)memory;
    rtgc_range range;
    must(rtgc_range_add(&range, values, MANY));
    for (int i = 0; i < MANY; i++)
        rtgc_range_push(&range, (rtgc_value){(uintptr_t)RTGC_NEW(node_type)});
    must(rtgc_range_move(&range, values + MANY, MANY) && rtgc_range_remove(&range));
    must(rtgc_range_add(&range, values + 2 * MANY, MANY) && rtgc_range_remove(&range));
}

static void former_roots(void)
{
    enum { APART = 65521 };
    node **slots = map_private(2 * APART * sizeof *slots);
    for (size_t i = 0; i < 2 * MANY; i++) {
        node **slot = &slots[i / 2 + i % 2 * APART];
        rtgc_root_add(slot);
        rtgc_set(slot, RTGC_NEW(node_type));
        rtgc_root_remove(slot);
    }
}

static void forget_a_root(void)
{
    *(node *volatile *)(memory + 2 * PAGE) = RTGC_NEW(node_type);
}

static void forget_in_former_range(void)
{
    /* One slot may have had the same address before. */
    ((node *volatile *)memory)[0] = ((node *volatile *)memory)[1] = RTGC_NEW(node_type);
}

static const struct scene {
    const char *name;
    void (*leave_stale)(void), (*slip)(void);
} scenes[] =
    {
        {"the stack of a thread that has ended", ended_thread, NULL},
        {"the dead part of a thread's stack", sleeping_thread, NULL},
        {"a signal stack", signal_stack, forget_a_root},
        {"saved registers", saved_registers, forget_a_root},
        {"what were root ranges", former_ranges, forget_in_former_range},
        {"what were roots", former_roots, forget_a_root},
},
  *scene;

static void leave_stale(void)
{
    apart(scene->leave_stale);
    rtgc_collect_precise();
    must(rtgc_stat("typed_reclaimed_bytes") > 0);
}

static void then_slip(void)
{
    leave_stale();
    apart(scene->slip);
    rtgc_collect_precise();
}

static void run(void)
{
    static _Alignas(PAGE) char global[BYTES];
    char *const places[] = {global, aligned_alloc(PAGE, BYTES), map_private(BYTES)};
    for (scene = scenes; scene < scenes + COUNT(scenes); scene++) {
        size_t silent = 0, named = 0;
        for (size_t i = 0; i < COUNT(places); i++) {
            memory = places[i];
            const struct outcome outcome = in_child(leave_stale);
            silent += outcome.status == 0 && !outcome.errors[0];
            if (outcome.errors[0])
                fprintf(stderr, "# %.*s\n", (int)strcspn(outcome.errors, "\n"), outcome.errors);
            named += scene->slip && strstr(in_child(then_slip).errors, "unregistered root?");
        }
        ok(silent == COUNT(places), "no warning for %s, in a global, a malloc block or a mapping", scene->name);
        if (scene->slip)
            is(named, COUNT(places), "but one for a root that is then forgotten in that memory");
    }
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"verify", run, verifying}};
    return run_cases(argv, cases, COUNT(cases));
}
