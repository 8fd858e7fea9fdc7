/* The finalizer thread through fork and the end of the program, and the room that finalizable garbage takes. */
#include "typed.h"

#include <stdatomic.h>

enum { BATCH = 100, BYTES = 30000 };

static _Atomic long finalized;
static _Atomic bool inside, may_return;
static pid_t parent;

static void count(void *object, void *data)
{
    finalized++;
}

static void stall_in_parent(void *object, void *data)
{
    for (inside = true; getpid() == parent && !may_return;)
        sleep_us(100);
    finalized++;
}

static void make_batch(void)
{
    for (int i = 0; i < BATCH; i++)
        must(rtgc_finalizer_add(rtgc_new_data(BYTES), parent ? stall_in_parent : count, NULL));
}

static void settle(void)
{
    rtgc_collect();
    rtgc_finalizers_wait();
}

static void finish_batch(void)
{
    rtgc_finalizers_wait();
    must(finalized == BATCH - 1);
    settle();
    must(finalized == BATCH - 1 && rtgc_stat("typed_live_bytes") < BATCH / 4 * BYTES);
}

static void fork_in_a_batch(void)
{
    parent = getpid();
    apart(make_batch);
    while (rtgc_collect(), !inside)
        sleep_us(100);
    is(in_child(finish_batch).status, 0, "a child runs the rest of a batch, but not the finalizer that was running");
    may_return = true;
    settle();
    is(finalized, BATCH, "the parent runs all of it");
}

static void end_main_thread(void)
{
    make_batch();
    pthread_exit(NULL);
}

static void *finalize_late(void *unused)
{
    /* Long enough for the finalizer thread to look whether it is the last. */
    sleep_us(1500000);
    apart(make_batch);
    settle();
    _exit(finalized < BATCH);
}

static void leave_a_worker(void)
{
    start_thread(finalize_late, NULL);
    end_main_thread();
}

static void last_thread(void)
{
    is(in_child(end_main_thread).status, 0, "the finalizer thread does not outlive the program's");
    is(in_child(leave_a_worker).status, 0, "and serves a thread that outlives the first");
}

static void finalizable_garbage(void)
{
    static char *volatile live;
    rtgc_root_add(&live);
    rtgc_set(&live, rtgc_strdup("kept"));
    /* It waits for each cycle that it sees, so that the heap's size is the pacer's doing alone. */
    for (size_t made = 0; made < GIB / BYTES; made++) {
        must(rtgc_finalizer_add(rtgc_new_data(BYTES), count, NULL));
        while (strcmp(rtgc_stat_text("precise_phase"), "idle") != 0)
            sleep_us(10);
        if (made % 32 == 0) {
            sleep_us(10);
            rtgc_finalizers_wait();
        }
    }
    ok(rtgc_stat("peak_heap_bytes") < 128 * MIB, "1 GiB of finalizable garbage passes through %lu MiB",
       rtgc_stat("peak_heap_bytes") / MIB);
    ok(strcmp(live, "kept") == 0 && finalized > (long)(GIB / BYTES / 2), "it is finalized, and live data stays");
}

enum { BACKLOG = 96 * MIB / BYTES };

static void stall_and_check(void *object, void *data)
{
    while (!may_return)
        sleep_us(1000);
    finalized += filled_with(object, 7, BYTES);
}

static void make_backlog(void)
{
    for (int i = 0; i < BACKLOG; i++) {
        void *object = rtgc_new_data(BYTES);
        must(object && rtgc_finalizer_add(memset(object, 7, BYTES), stall_and_check, NULL));
    }
}

/* If the backlog counted as live data, the next cycle would not start before 72 MiB more had been allocated. */
static void stalled_thread(void)
{
    enum { PATIENCE_MS = 20000 };
    apart(make_backlog);
    /* The first cycle finds the objects dead, and the second starts with all of them waiting. */
    rtgc_collect();
    rtgc_collect();
    const uint64_t before = rtgc_stat("typed_reclaimed_bytes");
    for (size_t made = 0; made < 32 * MIB / BYTES; made++) {
        must(rtgc_new_data(BYTES));
        while (strcmp(rtgc_stat_text("precise_phase"), "idle") != 0)
            sleep_us(10);
    }
    for (int waited = 0; rtgc_stat("typed_reclaimed_bytes") == before && waited < PATIENCE_MS; waited++)
        sleep_us(1000);
    ok(rtgc_stat("typed_reclaimed_bytes") > before, "objects that wait for a stalled thread earn the heap no room");
    is(finalized, 0, "none of them has been finalized");
    may_return = true;
    settle();
    is(finalized, BACKLOG, "they are all intact when the thread goes on");
    settle();
    ok(rtgc_stat("typed_live_bytes") < 8 * MIB, "and then they go");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"fork", fork_in_a_batch, calm},
        {"last", last_thread, calm},
        {"garbage", finalizable_garbage, calm},
        {"stalled", stalled_thread, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
