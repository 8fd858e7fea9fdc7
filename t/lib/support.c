#include "support.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>

void must_fail(const char *condition, const char *file, int line)
{
    fprintf(stderr, "# %s:%d: expected %s (errno: %m)\n", file, line, condition);
    _exit(1);
}

void skip(const char *what)
{
    ok(true, "# SKIP this system has no %s", what);
}

static void exec_case(const char *program, const struct test_case *test)
{
    setenv("RTGC_LEAKS", "reclaim", 0);
    if (test->before_exec)
        test->before_exec();
    setenv("T_IN_CASE", "1", 1);
    must(execl("/proc/self/exe", program, test->name, NULL) == 0);
}

static void relay_case(const char *program, const struct test_case *test)
{
    int ends[2];
    must(pipe2(ends, O_CLOEXEC) == 0);
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDOUT_FILENO);
        exec_case(program, test);
    }
    close(ends[1]);
    FILE *output = fdopen(ends[0], "r");
    bool finished = false;
    for (char line[512]; fgets(line, sizeof line, output);) {
        line[strcspn(line, "\n")] = '\0';
        const char *text = strstr(line, " - ");
        if (text && (!strncmp(line, "ok ", 3) || !strncmp(line, "not ok ", 7)))
            ok(line[0] == 'o', "%s: %s", test->name, text + 3);
        else if (!strncmp(line, "1..", 3))
            finished = true;
        else
            puts(line);
    }
    fclose(output);
    int status = wait_for(child);
    if (!ok(finished && status == 0, "%s: ends normally", test->name))
        fprintf(stderr, "# case %s ended with wait status %#x\n", test->name, status);
}

int run_cases(char **argv, const struct test_case *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!argv[1]) {
            relay_case(argv[0], &cases[i]);
        } else if (!strcmp(argv[1], cases[i].name)) {
            if (!getenv("T_IN_CASE"))
                exec_case(argv[0], &cases[i]);
            cases[i].run();
        }
    }
    must(tap_count > 0);
    return done_testing();
}

struct outcome in_child(void (*run)(void))
{
    struct outcome outcome = {0};
    int errors = temporary_file(0);
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        dup2(errors, STDERR_FILENO);
        run();
        _exit(0);
    }
    outcome.status = wait_for(child);
    must(pread(errors, outcome.errors, sizeof outcome.errors - 1, 0) >= 0);
    close(errors);
    return outcome;
}

int wait_for(pid_t child)
{
    int status;
    must(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    must(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

void *join_thread(pthread_t thread)
{
    void *result;
    must(pthread_join(thread, &result) == 0);
    return result;
}

static bool read_text(const char *path, char *text, size_t size)
{
    int file = open(path, O_RDONLY);
    if (file < 0)
        return false;
    ssize_t length = read(file, text, size - 1);
    close(file);
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

void write_file(const char *folder, const char *name, const char *text)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    mkdir(folder, 0755);
    int file = open(path, O_WRONLY | O_CREAT, 0644);
    must(write(file, text, strlen(text)) > 0 && close(file) == 0);
}

void wait_until_asleep(pid_t thread)
{
    char path[64], text[512];
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
    for (;; sleep_us(100)) {
        must(read_text(path, text, sizeof text));
        if (strrchr(text, ')')[2] == 'S')
            return;
    }
}

void sleep_us(long microseconds)
{
    struct timespec left = {microseconds / 1000000, microseconds % 1000000 * 1000};
    while (nanosleep(&left, &left) != 0)
        ;
}

void *map_private(size_t bytes)
{
    void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    must(start != MAP_FAILED);
    return start;
}

int temporary_file(size_t bytes)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/rtgc-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    int file = mkstemp(path);
    must(file >= 0 && unlink(path) == 0 && ftruncate(file, bytes) == 0);
    return file;
}

const char *fixture(const char *name)
{
    char program[PATH_MAX] = "", *path;
    must(readlink("/proc/self/exe", program, sizeof program - 1) > 0);
    *strrchr(program, '/') = '\0';
    must(asprintf(&path, "%s/../fixtures/%s", program, name) > 0);
    return path;
}

bool filled_with(const void *start, int byte, size_t bytes)
{
    const unsigned char *at = start;
    return bytes == 0 || (at[0] == (unsigned char)byte && memcmp(at, at + 1, bytes - 1) == 0);
}

long proc_number(const char *path, const char *label)
{
    char text[4096];
    const char *found = read_text(path, text, sizeof text) ? strstr(text, label) : NULL;
    return found ? strtol(found + strlen(label), NULL, 10) : -1;
}

size_t resident_bytes(void)
{
    return proc_number("/proc/self/status", "VmRSS:") * KIB;
}

size_t peak_resident_bytes(void)
{
    struct rusage usage;
    must(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_maxrss * KIB;
}

bool backend_is(const char *name)
{
    return strcmp(rtgc_stat_text("backend"), name) == 0;
}

void refuse_syscall_if(int number, int argument, uint32_t mask, uint32_t value, int error)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args) + 8 * argument),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(code), code};
    must(raw_syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0, 0) == 0);
    must(raw_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, (long)&program, 0, 0, 0) == 0);
}

void refuse_syscall(int number, int error)
{
    refuse_syscall_if(number, 0, 0, 0, error);
}

static bool write_text(const char *path, const char *text)
{
    int file = open(path, O_WRONLY);
    bool written = write(file, text, strlen(text)) > 0;
    close(file);
    return written;
}

bool enter_mount_namespace(void)
{
    char users[32], groups[32];
    snprintf(users, sizeof users, "%d %d 1", getuid(), getuid());
    snprintf(groups, sizeof groups, "%d %d 1", getgid(), getgid());
    if (unshare(CLONE_NEWNS) != 0 &&
        !(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_text("/proc/self/setgroups", "deny") &&
          write_text("/proc/self/uid_map", users) && write_text("/proc/self/gid_map", groups)))
        return false;
    return mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
}
