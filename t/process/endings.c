/* exit and exec in the middle of a cycle leave nothing behind. */
#include "hazard.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

static int round_number;
static void *volatile kept;

static void hide_canary(void)
{
    kept = canary("in a global");
}

static void *leak_forever(void *unused)
{
    for (;;)
        leak(MIB);
    return unused;
}

static void at_exit(void)
{
    leak(MIB);
    if (!canary_intact(kept))
        _exit(1);
}

static void *leave(void *unused)
{
    while (rtgc_stat("cycles") < 2)
        sleep_us(200);
    sleep_us(round_number * 137 % 2000);
    switch (round_number % 3) {
    case 0:
        exit(7);
    case 1:
        _exit(7);
    default:
        /* The new program must find no signal of ours pending or blocked, and no child. */
        execl("/proc/self/exe", "endings.t", "after-exec", NULL);
    }
    return unused;
}

static void run_and_leave(void)
{
    hide(hide_canary);
    atexit(at_exit);
    start_thread(round_number % 2 ? leave : leak_forever, NULL);
    (round_number % 2 ? leak_forever : leave)(NULL);
}

int main(int argc, char **argv)
{
    if (argc > 1)
        return proc_number("/proc/self/status", "SigBlk:") || waitpid(-1, NULL, WNOHANG) != -1 ? 1 : 7;
    with_settings(argv, "RTGC_STRESS=1", NULL);
    must(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
    int clean = 0;
    for (round_number = 0; round_number < 24; round_number++) {
        struct outcome outcome = in_child(run_and_leave);
        clean += outcome.status == 7 << 8 && !*outcome.errors;
        if (outcome.status != 7 << 8 || *outcome.errors)
            fprintf(stderr, "# round %d: status %#x %s\n", round_number, outcome.status, outcome.errors);
    }
    is(clean, 24, "exit, _exit and exec from either thread end with the program's status");

    /* Snapshot children of those processes have come to us as orphans. This hangs if one lives on. */
    while (wait(NULL) > 0)
        ;
    is(errno, ECHILD, "no process of ours outlives the program");
    return done_testing();
}
