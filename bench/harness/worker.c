/* A worker's main: lists its cases, or runs one of them under one peer. */
#include "worker.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { DEFAULT_ROUNDS = 3, QUICK_DIVISOR = 64 };

static struct {
    struct bench_case *cases, **last_case;
    struct bench_target *targets, **last_target;
    const struct bench_case *running;
    const struct peer *peer;
} worker = {.last_case = &worker.cases, .last_target = &worker.targets};

void bench_add_case(struct bench_case *added)
{
    *worker.last_case = added;
    worker.last_case = &added->next;
}

void bench_add_target(struct bench_target *added)
{
    *worker.last_target = added;
    worker.last_target = &added->next;
}

uint64_t bench_scaled(uint64_t full)
{
    return getenv("BENCH_QUICK") ? (full + QUICK_DIVISOR - 1) / QUICK_DIVISOR : full;
}

bool bench_peer_is(const char *name)
{
    return strcmp(worker.peer->name, name) == 0;
}

__attribute__((noreturn, format(printf, 2, 0))) static void give_up(const char *verdict, const char *format,
                                                                    va_list arguments)
{
    printf("%s: ", verdict);
    vprintf(format, arguments);
    printf("\n");
    exit(EXIT_FAILURE);
}

void bench_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    give_up("failed", format, arguments);
}

void bench_skip(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    give_up("skipped", format, arguments);
}

static void export_settings(const char *settings)
{
    char *rest = settings ? bench_not_null(strdup(settings)) : NULL;
    while (rest)
        putenv(strsep(&rest, " "));
}

void bench_export_peer(void)
{
    if (worker.peer->preload)
        setenv("LD_PRELOAD", worker.peer->preload, 1);
    if (worker.peer->search)
        setenv("LD_LIBRARY_PATH", worker.peer->search, 1);
    export_settings(worker.peer->setting);
    export_settings(worker.running->settings);
}

static void list(void)
{
    for (const struct bench_case *c = worker.cases; c; c = c->next)
        printf("case\t%s\t%s\t%u\t%d\t%s\n", c->name, c->peers, c->rounds ? c->rounds : DEFAULT_ROUNDS, c->plotted,
               c->shows ? c->shows : "time_ns peak_rss_bytes");
    for (const struct bench_target *t = worker.targets; t; t = t->next)
        printf("target\t%s\t%s\n", t->title, t->condition);
}

static void choose(const char *case_name, const char *peer_name)
{
    worker.running = worker.cases;
    while (worker.running && strcmp(worker.running->name, case_name) != 0)
        worker.running = worker.running->next;
    if (!worker.running)
        bench_fail("this worker has no case %s", case_name);
    worker.peer = peer_find(peer_name);
    if (!worker.peer || worker.peer->worker != heap_kind)
        bench_fail("this worker has no peer %s", peer_name);
    if (worker.peer->library && access(worker.peer->library, R_OK) != 0)
        bench_skip("%s is missing", worker.peer->library);
}

/* The loader and the libraries read the environment at start-up, so the worker starts again inside the peer. */
static void enter_peer(char **argv)
{
    if (!getenv("BENCH_INSIDE_PEER")) {
        setenv("BENCH_INSIDE_PEER", "1", 1);
        bench_export_peer();
        execv(worker_paths[heap_kind], argv);
        bench_fail("cannot start %s: %s", worker_paths[heap_kind], strerror(errno));
    }
    if (worker.peer->symbol && !dlsym(RTLD_DEFAULT, worker.peer->symbol))
        bench_fail("%s was not loaded", worker.peer->name);
    heap_start();
}

int main(int argc, char **argv)
{
    /* A workload may fill the heap to its limit, and must still be able to report. */
    static char output[BUFSIZ];
    setvbuf(stdout, output, _IOFBF, sizeof output);

    if (argc == 2 && strcmp(argv[1], "--list") == 0) {
        list();
        return EXIT_SUCCESS;
    }
    if (argc != 3) {
        fprintf(stderr, "usage: %s CASE PEER\n       %s --list\n", argv[0], argv[0]);
        return EXIT_FAILURE;
    }
    choose(argv[1], argv[2]);
    if (!worker.running->external)
        enter_peer(argv);
    bench_start();
    worker.running->run();
    figures_finish(worker.running->external);
    return EXIT_SUCCESS;
}
