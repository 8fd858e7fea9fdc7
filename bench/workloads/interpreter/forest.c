/* The example interpreter keeps a forest of trees of pairs. Each step builds a short-lived tree and its mirror image,
 * and every fourth also replaces a lasting tree by its own. Timing starts once the heap has grown to its full size. */
#include "bench.h"
#include "scheme.h"

#include <stdio.h>

enum { TREE_BYTES = 255 * sizeof(pair), STEPS = 150000 };

static const char program[] =
    "(define (tree depth) (if (< depth 2) (cons depth depth) (cons (tree (- depth 1)) (tree (- depth 1)))))"
    "(define (mirror t) (if (pair? (car t)) (cons (mirror (cdr t)) (mirror (car t))) (cons (cdr t) (car t))))"
    "(define (height t count) (if (pair? t) (height (car t) (+ count 1)) count))"
    "(define forest (make-vector trees #f))"
    "(for 0 trees (lambda (i) (vector-set! forest i (tree 8))))"
    "(define (work step)"
    "  (tick (height (mirror (tree 8)) 0))"
    "  (if (= 0 (modulo step 4))"
    "    (let ((i (modulo (* step 7919) trees))) (vector-set! forest i (mirror (vector-ref forest i))))))"
    "(for 0 (/ steps 2) work)"
    "(start)"
    "(for 0 steps work)"
    "(stop)"
    "(define (size t) (if (pair? t) (+ 1 (+ (size (car t)) (size (cdr t)))) 0))"
    "(for 0 trees (lambda (i) (if (not (= 255 (size (vector-ref forest i)))) (error \"a tree is damaged\"))))";

static value start(struct machine *machine, const value *arguments)
{
    (void)machine, (void)arguments;
    bench_start();
    return NIL;
}

static value stop(struct machine *machine, const value *arguments)
{
    (void)machine, (void)arguments;
    bench_stop();
    return NIL;
}

static value tick(struct machine *machine, const value *arguments)
{
    (void)machine;
    bench_checksum((uint64_t)real_of(arguments[0]));
    bench_tick();
    return NIL;
}

/* These parts of the interpreter are not linked in. */
void define_table_primitives(void)
{
}

void define_fiber_primitives(void)
{
}

void define_thread_primitives(void)
{
}

static void forest(size_t live_bytes)
{
    char sizes[100];
    snprintf(sizes, sizeof sizes, "(define trees %zu) (define steps %lu)", live_bytes / TREE_BYTES,
             bench_scaled(STEPS));
    scheme_start();
    define_primitive("start", 0, start);
    define_primitive("stop", 0, stop);
    define_primitive("tick", 1, tick);
    if (!scheme_run(sizes) || !scheme_run(program))
        bench_fail("the program failed");
    bench_report("live_bytes", (double)live_bytes);
}

BENCH_CASE("interpreter/256M", forest(bench_scaled(256 * MIB)), .peers = "boehm boehm-parallel precise",
           .settings = "BENCH_EXACT_POINTERS=1", .shows = "time_ns cpu_ns peak_rss_bytes stall_p9999_ns stall_max_ns");

#define AGAINST_BOEHM(figure) "{interpreter/256M/precise " figure "} / {interpreter/256M/boehm " figure "}"

BENCH_TARGET("Interpreter: time against Boehm's", AGAINST_BOEHM("time_ns") " <= 0.6");
BENCH_TARGET("Interpreter: worst stall against Boehm's", AGAINST_BOEHM("stall_max_ns") " <= 0.02");
