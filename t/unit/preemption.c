/* Once a thread has missed a pause for want of a processor, no other is stopped while it is waiting again. */
#include "support.h"

#include "core/threads/pause.h"
#include "core/threads/safepoint.h"

#include <linux/futex.h>

static struct thread *_Atomic record;
static _Atomic int released;

/* To the clock, a call that no shim sees is the same as a wait for a processor. */
static void *stand_still(void *unused)
{
    free(malloc(1));
    record = this_thread.record;
    while (!released)
        raw_syscall(SYS_futex, (long)&released, FUTEX_WAIT, 0, 0, 0, 0);
    return unused;
}

int main(void)
{
    const pthread_t thread = start_thread(stand_still, NULL);
    while (!record)
        sleep_us(100);
    wait_until_asleep(record->tid);
    record->preempted = true;
    is(pause_hold(MILLISECOND), HOLD_LAGGING, "the pause is put off");
    is(rtgc_stat("pauses"), 0, "before anybody has been held");
    ok(pause_wants(record) && !pause_wants(this_thread.record), "and only that thread is asked to stop");
    pause_stop_inviting();
    released = 1;
    raw_syscall(SYS_futex, (long)&released, FUTEX_WAKE, 1, 0, 0, 0);
    join_thread(thread);
    return done_testing();
}
