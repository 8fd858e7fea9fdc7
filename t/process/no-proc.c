/* Without /proc the library is a plain allocator. It keeps no descriptor of /proc across a chroot, because that would
 * be a way out of the jail. */
#include "hazard.h"

#include <sys/mount.h>

static bool enter_jail(void)
{
    if (!enter_mount_namespace()) {
        skip("mount namespaces");
        return false;
    }
    const char *jail = getenv("TMPDIR") ?: "/tmp";
    must(mount("jail", jail, "tmpfs", 0, NULL) == 0 && chroot(jail) == 0 && chdir("/") == 0);
    return true;
}

static void chroot_early(void)
{
    plain_canary();
    if (enter_jail())
        leak_and_check_stopped("/proc");
}

static void chroot_late(void)
{
    warm_up();
    chroot_early();
}

static void no_proc(void)
{
    if (!enter_mount_namespace()) {
        skip("mount namespaces");
        return;
    }
    char program[4096] = "";
    must(readlink("/proc/self/exe", program, sizeof program - 1) > 0 && mount("none", "/proc", "tmpfs", 0, NULL) == 0);
    must(execl(program, program, "no-proc", "inside", NULL) == 0);
}

int main(int argc, char **argv)
{
    if (argc > 2) {
        plain_canary();
        leak_and_check_stopped("/proc");
        return done_testing();
    }
    const struct test_case cases[] = {
        {"chroot-early", chroot_early}, {"chroot-late", chroot_late}, {"no-proc", no_proc}};
    return run_cases(argv, cases, COUNT(cases));
}
