/* The back end is chosen by what the kernel allows, and changed when it stops allowing it. */
#include "hazard.h"

#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/ioctl.h>

#define PAGEMAP_SCAN_REQUEST 0xc0606610u

static void expect(const char *backend)
{
    plain_canary();
    leak_and_check();
    ok(backend_is(backend), "the back end is %s (it is %s)", backend, rtgc_stat_text("backend"));
    ok(*rtgc_stat_text("backend_reason"), "the statistics say why (%s)", rtgc_stat_text("backend_reason"));
}

static void expect_fork(void)
{
    expect("fork");
}

static void expect_stop(void)
{
    expect("stop");
}

static bool kernel_can_track(void)
{
    int file = raw_syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY, 0, 0, 0, 0, 0);
    bool can = raw_syscall(SYS_ioctl, file, UFFDIO_API, (long)&(struct uffdio_api){UFFD_API, 1 << 15}, 0, 0, 0) == 0;
    close(file);
    return can;
}

static void automatic(void)
{
    unsetenv("RTGC_BACKEND");
}

static void best(void)
{
    warm_up();
    ok(backend_is(kernel_can_track() ? "uffd" : "fork"), "the best back end is chosen (%s)", rtgc_stat_text("backend"));
}

static void as_in_docker(void)
{
    automatic();
    refuse_syscall(SYS_userfaultfd, EPERM);
    refuse_syscall(SYS_clone3, ENOSYS);
    refuse_syscall(SYS_unshare, EPERM);
}

static void asked_but_refused(void)
{
    as_in_docker();
    putenv("RTGC_BACKEND=uffd");
}

static void as_before_linux_6_7(void)
{
    automatic();
    refuse_syscall_if(SYS_ioctl, 1, ~0u, PAGEMAP_SCAN_REQUEST, ENOTTY);
    refuse_syscall_if(SYS_ioctl, 1, ~0u, UFFDIO_API, EINVAL);
}

static void as_before_linux_5_9(void)
{
    as_before_linux_6_7();
    refuse_syscall(SYS_close_range, ENOSYS);
}

static void as_in_old_docker(void)
{
    as_in_docker();
    as_before_linux_5_9();
}

static void refuse_fork(void)
{
    refuse_syscall_if(SYS_clone, 0, CLONE_VM, 0, ENOMEM);
    refuse_syscall(SYS_fork, ENOMEM);
}

static void no_fork_either(void)
{
    as_in_docker();
    refuse_fork();
}

static void lose(uint32_t request)
{
    plain_canary();
    warm_up();
    leak(24 * MIB);
    refuse_syscall_if(SYS_ioctl, 1, ~0u, request, EPERM);
    expect("fork");
}

static void loses_scanning(void)
{
    /* The collector itself looks at these two, and not each new snapshot. */
    char *private = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    must(madvise(private, PAGE, MADV_DONTFORK) == 0);
    const int file = temporary_file(0);
    must(ftruncate(file, 4 * MIB) == 0 &&
         mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0) != MAP_FAILED);
    lose(PAGEMAP_SCAN_REQUEST);
}

static void loses_registration(void)
{
    lose(UFFDIO_REGISTER);
}

static void no_threads(void)
{
    refuse_syscall(SYS_clone, EPERM);
    refuse_syscall(SYS_clone3, EPERM);
}

static void no_threads_for_now(void)
{
    refuse_syscall(SYS_clone, EAGAIN);
}

static void goes_without(void)
{
    plain_canary();
    leak_and_check_kept();
}

static void plain_allocator(void)
{
    plain_canary();
    leak_and_check_stopped("thread");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"best", best, automatic},
                                      {"docker", expect_fork, as_in_docker},
                                      {"asked-but-refused", expect_fork, asked_but_refused},
                                      {"linux-6.6", expect_fork, as_before_linux_6_7},
                                      {"linux-5.8", expect_fork, as_before_linux_5_9},
                                      {"docker-on-5.8", expect_fork, as_in_old_docker},
                                      {"no-fork", expect_stop, no_fork_either},
                                      {"loses-scanning", loses_scanning, automatic},
                                      {"loses-registration", loses_registration, automatic},
                                      {"no-threads", plain_allocator, no_threads},
                                      {"too-many-threads", goes_without, no_threads_for_now}};
    return run_cases(argv, cases, COUNT(cases));
}
