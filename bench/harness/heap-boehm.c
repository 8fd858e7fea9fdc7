#include "heap.h"
#include "worker.h"

#include <stdlib.h>

const enum worker_kind heap_kind = WORKER_BOEHM;

void heap_start(void)
{
    /* Otherwise each object gets a spare byte, which doubles one of 16 bytes. */
    if (getenv("BENCH_EXACT_POINTERS"))
        GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    /* Left to itself, it marks in parallel only once the program has started a thread. */
    if (bench_peer_is("boehm-parallel"))
        GC_start_mark_threads();
}

void heap_report(void)
{
    bench_report("cycles", (double)GC_get_gc_no());
    bench_report("marker_threads", GC_get_parallel() + 1);
}
