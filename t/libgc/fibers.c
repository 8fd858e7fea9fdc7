/* The stack that a thread runs on is scanned, though the program has taken it out of the roots. */
#include "boehm.h"

#include <sys/mman.h>
#include <ucontext.h>

#define STACK_BYTES (256 * KIB)

static struct trial {
    int deaths, bystander_deaths;
    bool whole;
} * trial;
static ucontext_t scheduler, fiber;
static void **bystanders;
static _Atomic bool spinning, collected;

static void run_collecting(void)
{
    void *volatile slots[FLOCK];
    fill_flock(slots, &trial->deaths);
    apart(collect_and_reuse);
    trial->whole = flock_is_whole(slots) && !trial->deaths;
}

static void *collect_meanwhile(void *unused)
{
    while (!spinning)
        sched_yield();
    collect_and_reuse();
    collected = true;
    return NULL;
}

static void run_spinning(void)
{
    void *volatile slots[FLOCK];
    fill_flock(slots, &trial->deaths);
    for (spinning = true; !collected;)
        ;
    trial->whole = flock_is_whole(slots) && !trial->deaths;
}

static void add_and_remove_bystanders(void)
{
    bystanders = calloc(FLOCK, sizeof *bystanders);
    GC_add_roots(bystanders, bystanders + FLOCK);
    fill_flock(bystanders, &trial->bystander_deaths);
    GC_remove_roots(bystanders, bystanders + FLOCK);
}

static void set_bottom(struct GC_stack_base bottom)
{
    GC_alloc_lock();
    GC_set_stackbottom(NULL, &bottom);
    GC_alloc_unlock();
}

/* Only the top `root_bytes` of the stack are added and removed. */
static void try(const char *name, char *stack, size_t root_bytes, void (*run)(void))
{
    char *top = stack + STACK_BYTES;
    struct GC_stack_base own;
    trial = calloc(1, sizeof *trial);
    GC_get_my_stackbottom(&own);
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    fiber.uc_link = &scheduler;
    makecontext(&fiber, run, 0);
    GC_add_roots(top - root_bytes, top);
    GC_remove_roots(top - root_bytes, top);
    apart(add_and_remove_bystanders);
    set_bottom((struct GC_stack_base){top});
    swapcontext(&scheduler, &fiber);
    set_bottom(own);
    ok(trial->whole, "%s: the fiber's objects live (%d died)", name, trial->deaths);
    ok(trial->bystander_deaths == FLOCK, "%s: those of other removed roots die (%d did)", name,
       trial->bystander_deaths);
    /* The rest of the stack has never been taken out of the roots. */
    explicit_bzero(stack, STACK_BYTES - root_bytes);
    apart(collect_and_reuse);
    ok(trial->deaths == FLOCK, "%s: the fiber's die after it (%d did)", name, trial->deaths);
}

static char *map_stack(void)
{
    return mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

int main(void)
{
    GC_INIT();
    try("a malloc block", malloc(STACK_BYTES), STACK_BYTES, run_collecting);
    try("a mapping", map_stack(), STACK_BYTES, run_collecting);
    try("the top of a malloc block", malloc(STACK_BYTES), 512, run_collecting);
    try("the top of a mapping", map_stack(), 512, run_collecting);
    pthread_t thread;
    pthread_create(&thread, NULL, collect_meanwhile, NULL);
    try("stopped by a signal", map_stack(), STACK_BYTES, run_spinning);
    pthread_join(thread, NULL);
    return done_testing();
}
