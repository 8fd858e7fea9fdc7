/* rtgc-bench: registers each case of the workers under each of its peers, and runs it in a fresh process. */
#include "bench.h"
#include "gbench.h"
#include "peers.h"

#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LINE_BYTES = 1024, MAX_CASES = 256, MAX_PEERS = 16, TIME_LIMIT_SECONDS = 240, RSS_PERIOD_MICROSECONDS = 50000 };

struct listed_case {
    const char *name;
    const struct peer *peers[MAX_PEERS];
    unsigned peer_count, rounds;
    bool plotted;
};

struct job {
    const struct listed_case *listed;
    const struct peer *peer;
    unsigned round;
};

static struct {
    struct listed_case cases[MAX_CASES];
    size_t case_count;
    unsigned rounds; /* 0: as many as each case asks for */
    bool describe, failed;
    FILE *series;
} driver = {.rounds = 1};

static void *or_die(void *result)
{
    if (!result)
        err(EXIT_FAILURE, NULL);
    return result;
}

static pid_t start_worker(enum worker_kind kind, const char *first, const char *second, FILE *output)
{
    const pid_t child = fork();
    if (child < 0)
        err(EXIT_FAILURE, "fork");
    if (child > 0)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    alarm(TIME_LIMIT_SECONDS);
    dup2(fileno(output), STDOUT_FILENO);
    execl(worker_paths[kind], worker_paths[kind], first, second, (char *)NULL);
    warn("%s", worker_paths[kind]);
    _exit(EXIT_FAILURE);
}

static void write_point(const struct job *job, const char *point)
{
    if (driver.series && job->listed->plotted && job->round == 0)
        fprintf(driver.series, "%s %s %s\n", job->listed->name, job->peer->name, point);
}

static void sample_rss(const struct job *job, pid_t child, uint64_t elapsed)
{
    char text[LINE_BYTES];
    snprintf(text, sizeof text, "/proc/%d/statm", child);
    FILE *file = fopen(text, "r");
    if (!file)
        return;
    const char *resident = fgets(text, sizeof text, file) ? strchr(text, ' ') : NULL;
    const double bytes = resident ? strtod(resident, NULL) * getpagesize() : 0;
    fclose(file);
    snprintf(text, sizeof text, "rss %g %g", (double)elapsed, bytes);
    if (bytes > 0)
        write_point(job, text);
}

/* Returns its wait status. */
static int await_worker(const struct job *job, pid_t child)
{
    const uint64_t began = bench_now();
    int status = -1;
    while (waitpid(child, &status, job->listed->plotted && driver.series ? WNOHANG : 0) == 0) {
        usleep(RSS_PERIOD_MICROSECONDS);
        sample_rss(job, child, bench_now() - began);
    }
    return status;
}

static double run_job(struct gbench_state *state, const struct job *job)
{
    FILE *output = or_die(tmpfile());
    const int status = await_worker(job, start_worker(job->peer->worker, job->listed->name, job->peer->name, output));
    char problem[LINE_BYTES];
    snprintf(problem, sizeof problem, "failed: %s", WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "no result");
    double seconds = 0;
    rewind(output);
    for (char line[LINE_BYTES]; fgets(line, sizeof line, output);) {
        line[strcspn(line, "\n")] = '\0';
        char *rest = line;
        const char *kind = strsep(&rest, " ");
        if (!rest)
            continue;
        if (strcmp(kind, "point") == 0) {
            write_point(job, rest);
        } else if (strcmp(kind, "figure") == 0) {
            const char *name = strsep(&rest, " ");
            const double value = rest ? strtod(rest, NULL) : 0;
            gbench_count(state, name, value);
            if (strcmp(name, "time_ns") == 0)
                seconds = value / (double)SECOND;
        } else {
            snprintf(problem, sizeof problem, "%s %s", kind, rest);
        }
    }
    fclose(output);
    if (status != 0) {
        driver.failed |= strncmp(problem, "skipped:", strlen("skipped:")) != 0;
        gbench_error(state, problem);
    }
    return seconds;
}

/* `fields` is the rest of a "case" line, which this keeps. Several workers may list the same case. */
static void add_case(char *fields)
{
    struct listed_case listed = {.name = strsep(&fields, "\t")};
    for (size_t i = 0; i < driver.case_count; i++)
        if (strcmp(driver.cases[i].name, listed.name) == 0)
            return;
    for (char *names = strsep(&fields, "\t"); names;) {
        const char *name = strsep(&names, " ");
        const struct peer *peer = peer_find(name);
        if (!peer || listed.peer_count == MAX_PEERS)
            errx(EXIT_FAILURE, "%s cannot have the peer \"%s\"", listed.name, name);
        listed.peers[listed.peer_count++] = peer;
    }
    if (!fields || driver.case_count == MAX_CASES)
        errx(EXIT_FAILURE, "cannot add %s", listed.name);
    listed.rounds = (unsigned)strtoul(fields, &fields, 10);
    listed.plotted = strtoul(fields, NULL, 10) != 0;
    driver.cases[driver.case_count++] = listed;
}

static void list_worker(enum worker_kind kind)
{
    FILE *output = or_die(tmpfile());
    int status = -1;
    waitpid(start_worker(kind, "--list", NULL, output), &status, 0);
    if (status != 0)
        errx(EXIT_FAILURE, "%s cannot list its cases", worker_paths[kind]);
    rewind(output);
    for (char line[LINE_BYTES]; fgets(line, sizeof line, output);) {
        if (driver.describe)
            fputs(line, stdout);
        if (strncmp(line, "case\t", strlen("case\t")) == 0)
            add_case(or_die(strdup(line + strlen("case\t"))));
    }
    fclose(output);
}

/* The peers take turns, and a different one opens each round, so that drift in the machine falls on all alike. */
static void register_case(const struct listed_case *listed)
{
    const unsigned rounds = driver.rounds ? driver.rounds : listed->rounds;
    for (unsigned round = 0; round < rounds; round++) {
        for (unsigned turn = 0; turn < listed->peer_count; turn++) {
            struct job *job = or_die(malloc(sizeof *job));
            *job = (struct job){listed, listed->peers[(round + turn) % listed->peer_count], round};
            char name[LINE_BYTES];
            snprintf(name, sizeof name, "%s/%s", listed->name, job->peer->name);
            gbench_register(name, run_job, job);
        }
    }
}

static const char *value_of(const char *argument, const char *flag)
{
    return strncmp(argument, flag, strlen(flag)) == 0 ? argument + strlen(flag) : NULL;
}

static void read_argument(const char *argument)
{
    const char *rounds = value_of(argument, "--rounds="), *series = value_of(argument, "--series=");
    if (strcmp(argument, "--quick") == 0) {
        setenv("BENCH_QUICK", "1", 1);
    } else if (strcmp(argument, "--describe") == 0) {
        driver.describe = true;
    } else if (rounds) {
        char *end;
        const long count = strtol(rounds, &end, 10);
        if (strcmp(rounds, "suite") != 0 && (*end || count < 1 || count > 1000))
            errx(EXIT_FAILURE, "--rounds takes a number from 1 to 1000, or \"suite\"");
        driver.rounds = (unsigned)count;
    } else if (series) {
        driver.series = fopen(series, "we");
        if (!driver.series)
            err(EXIT_FAILURE, "%s", series);
    } else {
        errx(EXIT_FAILURE,
             "unknown argument %s\nusage: rtgc-bench [--quick] [--rounds=N|suite] [--series=FILE] [--describe] "
             "[--benchmark_...]",
             argument);
    }
}

int main(int argc, char **argv)
{
    gbench_initialise(&argc, argv);
    for (int i = 1; i < argc; i++)
        read_argument(argv[i]);
    for (enum worker_kind kind = 0; kind < WORKER_KINDS; kind++)
        list_worker(kind);
    if (driver.describe)
        return EXIT_SUCCESS;
    for (size_t i = 0; i < driver.case_count; i++)
        register_case(&driver.cases[i]);
    return gbench_run() && !driver.failed ? EXIT_SUCCESS : EXIT_FAILURE;
}
