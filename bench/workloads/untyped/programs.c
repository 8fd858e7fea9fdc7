/* Debian's programs, unmodified, on the inputs in bench/programs. Each is given the size of its job. */
#include "bench.h"

#include <inttypes.h>

static void script(const char *program, const char *file, uint64_t size)
{
    bench_need_program(program);
    bench_program("%s \"$BENCH_INPUTS/%s\" %" PRIu64, program, file, bench_scaled(size));
}

static void sqlite(const char *prefix, uint64_t rows)
{
    bench_need_program("sqlite3");
    bench_program("%ssqlite3 -bail -cmd '.parameter set :rows %" PRIu64 "' <\"$BENCH_INPUTS/orders.sql\"", prefix,
                  bench_scaled(rows));
}

static void generate(const char *what, uint64_t size, const char *file)
{
    bench_shell("perl \"$BENCH_INPUTS/generate.pl\" %s %" PRIu64 " >%s", what, bench_scaled(size), file);
}

static void git(uint64_t commits)
{
    bench_need_program("git");
    generate("history", commits, "history");
    bench_shell("git init -q -b main . && git fast-import --quiet <history");
    bench_program("git log -p --stat main; git blame main -- file0; git repack -adfq");
}

static void gcc(uint64_t functions)
{
    bench_need_program("gcc");
    generate("source", functions, "source.c");
    bench_program("gcc -O2 -S -o - source.c");
}

/* Only the server is under the peer. It listens on a socket in the scratch folder and on no port. */
static void redis(uint64_t requests)
{
    bench_need_program("redis-server");
    bench_need_program("redis-cli");
    generate("requests", requests, "requests");
    const pid_t server = bench_program_start("exec redis-server --port 0 --unixsocket socket --save '' --logfile log");
    bench_shell("for i in $(seq 1000); do [ -S socket ] && break; sleep 0.005; done");
    bench_start();
    bench_shell("redis-cli -s socket --pipe <requests; redis-cli -s socket shutdown nosave");
    bench_program_finish(server);
}

#define PROGRAM \
    .peers = "mimalloc glibc jemalloc tcmalloc rtgc rtgc-reclaim rtgc-report rtgc-safe", .external = true, FIGURES
#define FIGURES .shows = "time_ns cpu_ns peak_rss_bytes cycles surveys"

BENCH_CASE("programs/python3", script("python3", "documents.py", 15000), PROGRAM);
BENCH_CASE("programs/perl", script("perl", "concordance.pl", 28000), PROGRAM);
BENCH_CASE("programs/lua", script("lua5.4", "routes.lua", 35000), PROGRAM);
BENCH_CASE("programs/sqlite3", sqlite("", 100000), PROGRAM);
BENCH_CASE("programs/git", git(600), PROGRAM);
BENCH_CASE("programs/gcc", gcc(32), PROGRAM);
BENCH_CASE("programs/node", script("node", "messages.js", 50000), PROGRAM);
BENCH_CASE("programs/redis", redis(300000), PROGRAM);

#define AGAINST_MIMALLOC(peer, figure) "{programs/*/" peer " " figure "} / {programs/*/mimalloc " figure "}"

BENCH_TARGET("Real programs: time against mimalloc's, geometric mean (first goal)",
             "geomean " AGAINST_MIMALLOC("rtgc", "time_ns") " <= 1.10");
BENCH_TARGET("Real programs: time against mimalloc's, geometric mean",
             "geomean " AGAINST_MIMALLOC("rtgc", "time_ns") " <= 0.95");
BENCH_TARGET("Real programs: time against mimalloc's, worst", "worst " AGAINST_MIMALLOC("rtgc", "time_ns") " <= 1.15");
BENCH_TARGET("Real programs: peak RSS against mimalloc's, geometric mean",
             "geomean " AGAINST_MIMALLOC("rtgc", "peak_rss_bytes") " <= 1.15");
BENCH_TARGET("Knowing sites: time of the real programs against RTGC_LEAKS=reclaim, geometric mean",
             "geomean {programs/*/rtgc time_ns} / {programs/*/rtgc-reclaim time_ns} <= 1.02");
BENCH_TARGET("Leak reports: time against rtgc's without them, geometric mean",
             "geomean {programs/*/rtgc-report time_ns} / {programs/*/rtgc time_ns} <= 1.10");
BENCH_TARGET("Safe free: time against mimalloc's, geometric mean",
             "geomean " AGAINST_MIMALLOC("rtgc-safe", "time_ns") " <= 1.10");
BENCH_TARGET("Safe free: peak RSS against mimalloc's, geometric mean",
             "geomean " AGAINST_MIMALLOC("rtgc-safe", "peak_rss_bytes") " <= 1.25");

/* The interpreters again, with a `free` that does nothing. */

#define WITHOUT_FREE "LD_PRELOAD=\"$BENCH_BUILD/bench/no-free.so:$LD_PRELOAD\" "

static void leaky_script(const char *program, const char *options, const char *file, uint64_t size)
{
    bench_need_program(program);
    bench_program(WITHOUT_FREE "%s %s \"$BENCH_INPUTS/%s\" %" PRIu64, program, options, file, bench_scaled(size));
}

#define LEAKY .peers = "rtgc-reclaim rtgc", .external = true, .shows = "time_ns peak_rss_bytes cycles"

BENCH_CASE("no-free/python3", leaky_script("python3", "", "documents.py", 30000), LEAKY);
BENCH_CASE("no-free/perl", leaky_script("perl", "", "concordance.pl", 56000), LEAKY);
BENCH_CASE("no-free/lua", leaky_script("lua5.4", "", "routes.lua", 70000), LEAKY);
BENCH_CASE("no-free/gawk", leaky_script("gawk", "-f", "words.awk", 100000), LEAKY);
BENCH_CASE("no-free/sqlite3", sqlite(WITHOUT_FREE, 200000), LEAKY);

BENCH_TARGET("No free: peak RSS against RTGC_LEAKS=reclaim, worst",
             "worst {no-free/*/rtgc peak_rss_bytes} / {no-free/*/rtgc-reclaim peak_rss_bytes} <= 1.25");

/* Programs that were built for Boehm's collector. */

static void w3m(uint64_t sections)
{
    bench_need_program("w3m");
    generate("page", sections, "page.html");
    bench_program("w3m -dump -cols 100 page.html");
}

static void asymptote(uint64_t points)
{
    bench_need_program("asy");
    bench_program("asy -noV -u count=%" PRIu64 " \"$BENCH_INPUTS/hulls.asy\"", bench_scaled(points));
}

#define CLIENT .peers = "boehm rtgc-libgc", .external = true, .shows = "time_ns peak_rss_bytes max_pause_ns cycles"

BENCH_CASE("libgc/w3m", w3m(3000), CLIENT);
BENCH_CASE("libgc/asymptote", asymptote(40000), CLIENT);
