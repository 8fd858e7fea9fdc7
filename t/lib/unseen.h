/* For tests of system calls that no shim sees. Every such call goes through one instruction, as in Go and glibc 2.41,
 * so nothing at the call site tells which it is. */
#ifndef T_UNSEEN_H
#define T_UNSEEN_H

#include "hazard.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/socket.h>

enum { FOR_EVER = 1000000, BYTES = 1 << 20, STRESSED_CYCLES = 150 };

static atomic_int returns, wrong, last_started;
static volatile int stop;
static int pair[2], pipe_ends[2], epoll;
static char sent[BYTES], received[BYTES];

/* Weak, so that the compiler makes no copy of it for any number. */
long call(long number, long a, long b, long c, long d, long e, long f);
__attribute__((weak)) long call(long number, long a, long b, long c, long d, long e, long f)
{
    return raw_syscall(number, a, b, c, d, e, f);
}

/* A socket with a timeout is one that the kernel does not restart. */
static inline void open_files(int type)
{
    must(pipe(pipe_ends) == 0 && socketpair(AF_UNIX, type, 0, pair) == 0 && (epoll = epoll_create1(0)) >= 0);
    const struct timeval span = {1000, 0};
    must(setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &span, sizeof span) == 0);
    must(setsockopt(pair[0], SOL_SOCKET, SO_SNDTIMEO, &span, sizeof span) == 0);
    uint64_t seed = 1;
    for (size_t i = 0; i < BYTES; i++)
        sent[i] = (char)next_random(&seed);
}

static inline pthread_t start_sleeper(void *(*run)(void *), size_t argument)
{
    last_started = 0;
    const pthread_t thread = start_thread(run, (void *)argument);
    while (!last_started)
        sleep_us(100);
    wait_until_asleep(last_started);
    return thread;
}

static inline void run_cycles(uint64_t count)
{
    for (const uint64_t first = rtgc_stat("cycles"); rtgc_stat("cycles") < first + count;) {
        leak(64 * KIB);
        rtgc_collect();
    }
}

static inline void do_nothing(int signal)
{
}

static inline void hide_own_calls(void)
{
    must(getuid() != 0 || setuid(65534) == 0);
    must(prctl(PR_SET_DUMPABLE, 0) == 0 && open("/proc/thread-self/syscall", O_RDONLY) < 0);
}

#endif
