/* Running other programs under a peer, in a scratch folder. */
#include "worker.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <limits.h>
#include <math.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define OUTPUT "bench.out"
#define ERRORS "bench.err"
#define BOEHM_LOG "bench.boehm"

enum { COMMAND_MAX = 4096, OPEN_FOLDERS = 16, CANNOT_RUN = 127 };

static char scratch[PATH_MAX];

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void remove_scratch(void)
{
    nftw(scratch, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
}

static void enter_scratch(void)
{
    if (*scratch)
        return;
    const char *parent = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/rtgc-bench-XXXXXX", parent && *parent == '/' ? parent : "/tmp");
    if (!mkdtemp(scratch) || chdir(scratch) != 0)
        bench_fail("cannot make %s: %s", scratch, strerror(errno));
    atexit(remove_scratch);
    /* Debian's programs, with none of the user's configuration. */
    setenv("PATH", "/usr/bin:/bin", 1);
    setenv("HOME", scratch, 1);
    setenv("LC_ALL", "C.UTF-8", 1);
    setenv("BENCH_INPUTS", BENCH_INPUTS, 1);
    setenv("BENCH_BUILD", BENCH_BUILD, 1);
}

void bench_need_program(const char *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "/usr/bin/%s", name);
    if (access(path, X_OK) != 0)
        bench_skip("%s is not installed", name);
}

static void redirect(int descriptor, const char *path, int flags)
{
    const int opened = open(path, flags | O_CLOEXEC, 0600);
    if (opened < 0 || dup2(opened, descriptor) < 0)
        _exit(CANNOT_RUN);
}

static pid_t start_shell(const char *command, bool under_peer)
{
    const pid_t child = fork();
    if (child < 0)
        bench_fail("cannot fork: %s", strerror(errno));
    if (child > 0)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    redirect(STDIN_FILENO, "/dev/null", O_RDONLY);
    redirect(STDOUT_FILENO, under_peer ? OUTPUT : "/dev/null", O_WRONLY | O_CREAT | O_TRUNC);
    redirect(STDERR_FILENO, ERRORS, O_WRONLY | O_CREAT | O_APPEND);
    if (under_peer) {
        bench_export_peer();
        char stats[PATH_MAX + sizeof "/bench.%p.json"];
        snprintf(stats, sizeof stats, "%s/bench.%%p.json", scratch);
        setenv("RTGC_STATS", stats, 1);
        if (bench_peer_is("boehm")) {
            setenv("GC_PRINT_STATS", "1", 1);
            setenv("GC_LOG_FILE", BOEHM_LOG, 1);
        }
    }
    execl("/bin/sh", "sh", "-ec", command, (char *)NULL);
    _exit(CANNOT_RUN);
}

/* The caller frees the text. It is empty if there is no such file. */
static char *read_file(const char *path, size_t *length)
{
    struct stat status = {0};
    FILE *file = stat(path, &status) == 0 ? fopen(path, "r") : NULL;
    char *text = bench_not_null(calloc((size_t)status.st_size + 1, 1));
    *length = file ? fread(text, 1, (size_t)status.st_size, file) : 0;
    if (file)
        fclose(file);
    return text;
}

static struct rusage await_success(pid_t child)
{
    int status = 0;
    struct rusage usage;
    if (wait4(child, &status, 0, &usage) == child && status == 0)
        return usage;
    size_t length;
    fputs(read_file(ERRORS, &length), stderr);
    if (WIFSIGNALED(status))
        bench_fail("a program died: %s", strsignal(WTERMSIG(status)));
    bench_fail("a program exited with status %d", WEXITSTATUS(status));
}

/* A program that times itself ends with a line such as "longest step: 1234 us". It is taken out of the text. */
static void report_longest_step(const char *text, size_t *length)
{
    static const char prefix[] = "longest step: ";
    const char *line = strstr(text, prefix);
    if (!line)
        return;
    bench_report("stall_max_ns", strtod(line + strlen(prefix), NULL) * (double)MICROSECOND);
    *length = (size_t)(line - text);
}

static void checksum_output(void)
{
    size_t length;
    char *text = read_file(OUTPUT, &length);
    report_longest_step(text, &length);
    for (size_t i = 0; i < length; i++)
        bench_checksum((unsigned char)text[i]);
    free(text);
}

static double json_number(const char *json, const char *key)
{
    char quoted[64];
    snprintf(quoted, sizeof quoted, "\"%s\":", key);
    const char *found = strstr(json, quoted);
    return found ? strtod(found + strlen(quoted), NULL) : 0;
}

/* Every process that ran under rtgc left a file. */
static void report_rtgc_statistics(void)
{
    glob_t files;
    if (glob("bench.*.json", 0, NULL, &files) != 0)
        return;
    for (const struct statistic *s = statistics; s < statistics + STATISTIC_COUNT; s++) {
        double combined = 0;
        for (size_t i = 0, length; i < files.gl_pathc; i++) {
            char *json = read_file(files.gl_pathv[i], &length);
            const double value = json_number(json, s->key);
            combined = s->additive ? combined + value : fmax(combined, value);
            free(json);
        }
        bench_report(s->key, combined);
    }
    globfree(&files);
}

/* Boehm's log has "Complete collection took 12 ms 345678 ns" for each time that it held the program. */
static void report_boehm_statistics(void)
{
    static const char prefix[] = "Complete collection took ";
    size_t length;
    char *log = read_file(BOEHM_LOG, &length);
    double longest = 0, cycles = 0;
    for (char *at = log; (at = strstr(at, prefix)); cycles++) {
        const double whole = strtod(at + strlen(prefix), &at) * (double)MILLISECOND;
        longest = fmax(longest, whole + (strncmp(at, " ms ", 4) == 0 ? strtod(at + 4, NULL) : 0));
    }
    if (length) {
        bench_report("cycles", cycles);
        bench_report("max_pause_ns", longest);
    }
    free(log);
}

#define FORMAT_COMMAND(command, format)                         \
    do {                                                        \
        va_list arguments;                                      \
        va_start(arguments, format);                            \
        vsnprintf(command, sizeof(command), format, arguments); \
        va_end(arguments);                                      \
    } while (0)

void bench_shell(const char *format, ...)
{
    char command[COMMAND_MAX];
    FORMAT_COMMAND(command, format);
    enter_scratch();
    await_success(start_shell(command, false));
}

pid_t bench_program_start(const char *command)
{
    enter_scratch();
    bench_start();
    return start_shell(command, true);
}

void bench_program_finish(pid_t program)
{
    const struct rusage usage = await_success(program);
    bench_stop();
    bench_report("peak_rss_bytes", (double)usage.ru_maxrss * KIB);
    checksum_output();
    report_rtgc_statistics();
    report_boehm_statistics();
}

void bench_program(const char *format, ...)
{
    char command[COMMAND_MAX];
    FORMAT_COMMAND(command, format);
    bench_program_finish(bench_program_start(command));
}
