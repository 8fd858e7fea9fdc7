/* The language runtimes that Debian builds on Boehm's collector. Each keeps a forest of `trees`, and then grows
 * `steps` more. */
#include "bench.h"

#include <inttypes.h>

#define FOREST "\"$BENCH_INPUTS/forest"
#define SIZES " %" PRIu64 " %" PRIu64

static void need(const char *program, uint64_t trees)
{
    bench_need_program(program);
    bench_need_memory(bench_scaled(trees) * 160 * KIB);
}

static void guile(uint64_t trees, uint64_t steps)
{
    need("guile-3.0", trees);
    /* This leaves it compiled. */
    bench_shell("guile-3.0 " FOREST ".scm\" 1 1");
    bench_program("guile-3.0 " FOREST ".scm\"" SIZES, bench_scaled(trees), bench_scaled(steps));
}

static void ecl(uint64_t trees, uint64_t steps)
{
    need("ecl", trees);
    bench_program("ecl --norc --shell " FOREST ".lisp\"" SIZES, bench_scaled(trees), bench_scaled(steps));
}

static void neko(uint64_t trees, uint64_t steps)
{
    need("neko", trees);
    bench_shell("cp " FOREST ".neko\" . && nekoc forest.neko");
    bench_program("neko forest.n" SIZES, bench_scaled(trees), bench_scaled(steps));
}

/* Only the evaluator, with no store, daemon or network. */
static void nix(uint64_t trees, uint64_t steps)
{
    need("nix-instantiate", trees);
    bench_program("nix-instantiate --eval --readonly-mode --store dummy:// --option substituters '' "
                  "--arg slots %" PRIu64 " --arg steps %" PRIu64 " " FOREST ".nix\"",
                  bench_scaled(trees), bench_scaled(steps));
}

static void poke(uint64_t trees, uint64_t steps)
{
    need("poke", trees);
    bench_program("poke -L " FOREST ".pk\"" SIZES, bench_scaled(trees), bench_scaled(steps));
}

#define RUNTIME .peers = "boehm rtgc-libgc", .external = true, .shows = "time_ns cpu_ns peak_rss_bytes stall_max_ns"
#define LARGE RUNTIME, .rounds = 3

BENCH_CASE("runtimes/guile-small", guile(200, 6000), RUNTIME);
BENCH_CASE("runtimes/ecl-small", ecl(200, 3000), RUNTIME);
BENCH_CASE("runtimes/neko-small", neko(200, 6000), RUNTIME);
BENCH_CASE("runtimes/nix-small", nix(200, 3000), RUNTIME);
BENCH_CASE("runtimes/poke-small", poke(150, 3000), RUNTIME);
BENCH_CASE("runtimes/guile-512M", guile(13107, 20000), LARGE);
BENCH_CASE("runtimes/ecl-512M", ecl(16384, 12000), LARGE);
BENCH_CASE("runtimes/neko-512M", neko(16384, 20000), LARGE);
BENCH_CASE("runtimes/nix-512M", nix(16384, 4000), LARGE);
BENCH_CASE("runtimes/poke-512M", poke(10000, 10000), LARGE);

#define OURS(cases, figure) "{runtimes/" cases "/rtgc-libgc " figure "}"
#define BOEHMS(cases, figure) "{runtimes/" cases "/boehm " figure "}"
#define RATIO(cases, figure) OURS(cases, figure) " / " BOEHMS(cases, figure)

BENCH_TARGET("Runtimes: time against Boehm's, geometric mean", "geomean " RATIO("*", "time_ns") " <= 0.8");
BENCH_TARGET("Runtimes: time against Boehm's, worst", "worst " RATIO("*", "time_ns") " <= 1.05");
BENCH_TARGET("Runtimes: peak RSS against 1.3 times Boehm's or 16 MiB more, worst",
             "worst min(" RATIO("*", "peak_rss_bytes") " / 1.3, " OURS("*", "peak_rss_bytes") " / (" BOEHMS(
                 "*", "peak_rss_bytes") " + 2**24)) <= 1");
BENCH_TARGET("Runtimes with 512 MiB live: longest step against Boehm's, worst",
             "worst " RATIO("*-512M", "stall_max_ns") " <= 0.05");
