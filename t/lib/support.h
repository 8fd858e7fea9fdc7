/* Processes, threads and seccomp filters for the C tests. */
#ifndef T_SUPPORT_H
#define T_SUPPORT_H

#include "tap.h"

#include <errno.h>
#include <pthread.h>
#include <rtgc.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define PAGE ((size_t)4096)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* For the steps that set a test up: ends the test if one fails. */
#define must(condition) ((condition) ? (void)0 : must_fail(#condition, __FILE__, __LINE__))
__attribute__((noreturn)) void must_fail(const char *condition, const char *file, int line);

/* Only for a facility that this kernel or processor lacks. */
void skip(const char *what);

/* Each case runs in a freshly executed process, after `before_exec` has set its environment, limits or filter.
 * `TEST.t NAME` runs one case. */
struct test_case {
    const char *name;
    void (*run)(void);
    void (*before_exec)(void);
};
int run_cases(char **argv, const struct test_case *cases, size_t count);

/* Runs a function in a forked child and gives its wait status and the start of its standard error. */
struct outcome {
    int status;
    char errors[1024];
};
struct outcome in_child(void (*run)(void));
int wait_for(pid_t child);

pthread_t start_thread(void *(*run)(void *), void *argument);
void *join_thread(pthread_t thread);
void wait_until_asleep(pid_t thread);
void sleep_us(long microseconds);

void *map_private(size_t bytes);
int temporary_file(size_t bytes);
const char *fixture(const char *name);
bool filled_with(const void *start, int byte, size_t bytes);

/* A number from a file such as /proc/self/status, by the text in front of it; -1 if it is not there. */
long proc_number(const char *path, const char *label);
size_t resident_bytes(void);
size_t peak_resident_bytes(void);
bool backend_is(const char *name);

/* For a variable that the test has set. */
static inline bool setting_is(const char *name, const char *value)
{
    const char *set = getenv(name);
    must(set);
    return strcmp(set, value) == 0;
}

/* A system call that no shim can see. Returns -errno on failure. */
static inline long raw_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

/* Makes a system call fail in every thread, behind the library's back, when (low half of argument & mask) == value. */
void refuse_syscall_if(int number, int argument, uint32_t mask, uint32_t value, int error);
void refuse_syscall(int number, int error);

/* Gives this process its own mount table, and with it the right to mount and chroot. False if that is not allowed. */
bool enter_mount_namespace(void);
/* Makes the folder too, if its parent exists. */
void write_file(const char *folder, const char *name, const char *text);

#ifdef __cplusplus
}
#endif
#endif
