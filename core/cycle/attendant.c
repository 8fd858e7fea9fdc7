#include "core/cycle/attendant.h"

#include "core/os/kernel.h"

#define SHORTEST_GAP (10 * MILLISECOND)

static struct {
    _Atomic attendant_function attend;
    pid_t admitted;
    bool is_new_thread, is_busy;
    nanoseconds next_call;
} attendant;

void attendant_set(attendant_function attend)
{
    atomic_store(&attendant.attend, attend);
}

void attendant_admit(void)
{
    attendant.admitted = os_tid();
    attendant.is_new_thread = true;
    attendant.next_call = 0;
}

nanoseconds attendant_call(nanoseconds usual_rest)
{
    const attendant_function attend = atomic_load(&attendant.attend);
    if (attend && os_now() >= attendant.next_call && attendant.admitted == os_tid()) {
        attendant.is_busy = attend(attendant.is_new_thread);
        attendant.is_new_thread = false;
        attendant.next_call = os_now() + SHORTEST_GAP;
    }
    return attendant.is_busy && attendant.admitted == os_tid() ? SHORTEST_GAP : usual_rest;
}
