/* How long a thread on a fiber is kept from its work by a handshake, by the number of other fibers that are suspended.
 */
#include "bench.h"

#include <rtgc.h>
#include <ucontext.h>

enum { SCANS = 200, STACK_BYTES = 32 * KIB, DEPTH = 10 };
#define PERIOD bench_scaled(10 * MILLISECOND)

typedef struct task {
    rtgc_fiber *fiber;
    ucontext_t *context;
    struct task *next;
} task;
RTGC_TYPE(task_type, task, fiber, next);

static ucontext_t scheduler;

static void suspend(task *self)
{
    ucontext_t here;
    self->context = &here;
    swapcontext(&here, &scheduler);
    self->context = NULL;
}

/* It allocates as it waits, at the same period however long a cycle takes, so that the caches are as cold. */
static void measure(task *self)
{
    static uint64_t scans[SCANS], cycles[SCANS];
    (void)self;
    for (size_t i = 0; i < SCANS; i++) {
        const uint64_t began = bench_now(), ticket = rtgc_collect_request();
        while (!rtgc_collect_is_done(ticket) || bench_now() - began < PERIOD)
            rtgc_keep_alive(rtgc_new(&task_type));
        scans[i] = rtgc_stat("last_root_scan_ns");
        cycles[i] = rtgc_stat("last_precise_cycle_ns");
    }
    bench_report("scan_p50_ns", (double)bench_quantile(scans, SCANS, 0.5));
    bench_report("scan_p99_ns", (double)bench_quantile(scans, SCANS, 0.99));
    bench_report("cycle_p50_ns", (double)bench_quantile(cycles, SCANS, 0.5));
}

__attribute__((noinline)) static void descend(task *self, void (*bottom)(task *self), long depth)
{
    task *kept = bench_not_null(RTGC_NEW(task_type));
    RTGC_FRAME(kept);
    rtgc_store(kept, next, self);
    if (depth > 1)
        descend(self, bottom, depth - 1);
    else
        bottom(self);
    if (kept->next != self)
        bench_fail("a local was lost");
}

static task *launch(task *next, void (*bottom)(task *self))
{
    task *made = bench_not_null(RTGC_NEW(task_type));
    rtgc_store(made, next, next);
    rtgc_store(made, fiber, bench_not_null(rtgc_fiber_new(NULL, STACK_BYTES)));
    ucontext_t start;
    getcontext(&start);
    start.uc_stack = (stack_t){.ss_sp = rtgc_fiber_stack(made->fiber), .ss_size = STACK_BYTES};
    start.uc_link = &scheduler;
    makecontext(&start, (void (*)(void))descend, 3, made, bottom, (long)DEPTH);
    swapcontext(&scheduler, &start);
    return made;
}

static void beside_suspended(size_t count)
{
    task *all = NULL;
    for (size_t i = 0; i < count; i++)
        all = launch(all, suspend);
    launch(NULL, measure);
    for (; all; all = all->next)
        swapcontext(&scheduler, all->context);
}

#define FIBERS .peers = "precise", .settings = "RTGC_LEAKS=keep", .shows = "scan_p50_ns scan_p99_ns cycle_p50_ns"

BENCH_CASE("fibers/0-suspended", beside_suspended(0), FIBERS);
BENCH_CASE("fibers/10000-suspended", beside_suspended(bench_scaled(10000)), FIBERS);

#define P50(variant) "{fibers/" variant "/precise scan_p50_ns}"

BENCH_TARGET("Root scan: 10,000 suspended fibers against none",
             P50("10000-suspended") " / " P50("0-suspended") " <= 1.5");
