/* A set-uid program ignores all settings. The kernel flags such a start with AT_SECURE, and does the same for a
 * program started with differing real and effective ids, so the test needs no set-uid file. */
#include "support.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/auxv.h>
#include <sys/stat.h>

static char stats[PATH_MAX];

static void start_secure(void)
{
    setenv("RTGC_STATS", stats, 1);
    putenv("RTGC_HEAP_MAX=4M");
    putenv("RTGC_BACKEND=mimalloc");
    putenv("RTGC_UNKNOWN=1");
    must(setresgid(65534, 0, 0) == 0);
    must(execl("/proc/self/exe", "set-uid.t", "secure", NULL) == 0);
}

int main(int argc, char **argv)
{
    if (argc > 1)
        return !(getauxval(AT_SECURE) && malloc(32 * MIB) && !backend_is("mimalloc"));
    if (geteuid() != 0) {
        puts("1..0 # SKIP only root can start a program in secure mode");
        return 0;
    }
    snprintf(stats, sizeof stats, "%s/rtgc-secure-%d.json", getenv("TMPDIR") ?: "/tmp", getpid());
    struct outcome outcome = in_child(start_secure);
    is(outcome.status, 0, "RTGC_HEAP_MAX and RTGC_BACKEND are ignored");
    ok(unlink(stats) != 0, "RTGC_STATS writes no file");
    ok(!*outcome.errors, "nothing is printed");
    return done_testing();
}
