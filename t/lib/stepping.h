/* For tests in t/unit that single-step a thread through the library while the collector is held at a race point. */
#ifndef T_STEPPING_H
#define T_STEPPING_H

#include "typed.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

#include <signal.h>
#include <ucontext.h>

#define TRAP_FLAG 0x100

static _Atomic int hold_at = RACE_POINTS;
static _Atomic bool collector_held;
static long steps_left;
static void (*after_last_step)(void);

static inline void hold_collector(enum race_point point)
{
    if ((int)point != hold_at)
        return;
    for (collector_held = true; (int)point == hold_at;)
        os_sleep(10 * MICROSECOND);
    collector_held = false;
}

static inline void on_step(int signal, siginfo_t *info, void *context)
{
    if (--steps_left > 0)
        return;
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
    after_last_step();
}

/* `then` runs in a signal handler, `steps_left` instructions after start_stepping. */
static inline void prepare_stepping(void (*then)(void))
{
    after_last_step = then;
    must(sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL) == 0);
    race_hook = hold_collector;
}

static ALWAYS_INLINE void start_stepping(void)
{
    __asm__ volatile("lea -128(%%rsp), %%rsp; pushf; orq %0, (%%rsp); popf; lea 128(%%rsp), %%rsp"
                     :
                     : "i"(TRAP_FLAG)
                     : "memory", "cc");
}

static ALWAYS_INLINE void stop_stepping(void)
{
    __asm__ volatile("lea -128(%%rsp), %%rsp; pushf; andq %0, (%%rsp); popf; lea 128(%%rsp), %%rsp"
                     :
                     : "i"(~TRAP_FLAG)
                     : "memory", "cc");
}

static inline void spin_until(_Atomic bool *first, _Atomic bool *second)
{
    while (!*first && !*second)
        sleep_us(1);
}

#endif
