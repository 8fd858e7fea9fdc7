/* While a thread does not answer, the others run on and nothing is freed. Afterwards reclaiming goes on. */
#include "hazard.h"

#include <signal.h>

static volatile int stop;

static void *deaf(void *unused)
{
    uint64_t all = ~0ull, old;
    raw_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&all, (long)&old, 8, 0, 0);
    spin_holding_canary(&stop);
    raw_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&old, 0, 8, 0, 0);
    pause();
    return unused;
}

int main(void)
{
    plain_canary();
    warm_up();
    start_thread(deaf, NULL);
    wait_for_spinner();
    uint64_t abandoned = rtgc_stat("abandoned_cycles");
    leak(64 * MIB);
    rtgc_collect();
    ok(rtgc_stat("abandoned_cycles") > abandoned, "another thread runs on, and the collector gives up in the end");
    stop = 1;
    leak_and_check();
    return done_testing();
}
