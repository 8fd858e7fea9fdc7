/* The harness of the hazard tests: hide a canary, scrub, leak flat out, and see that the canary stayed and the leak
 * went.
 *
 * A canary is a block with known contents that holds the only pointer to a large block, whose pages are reused or
 * purged as soon as it is reclaimed. The harness knows canaries only by their inverted addresses. Beside each one it
 * makes witnesses, alike in every way but hidden nowhere: they must be destroyed, or the test could not have seen a
 * loss. */
#ifndef T_HAZARD_H
#define T_HAZARD_H

#include "support.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { CANARY_BYTES = 1000 };

/* The name, a printf format, says where the canary is hidden. */
__attribute__((format(printf, 1, 2))) void *canary(const char *name, ...);

/* Makes a canary of a block of at least 16 bytes that the test allocated. */
__attribute__((format(printf, 3, 4))) void *canary_from(void *block, size_t bytes, const char *name, ...);

bool canary_intact(const void *block);

/* An address in a form that the collector does not take for a reference. */
static inline uintptr_t disguised(const void *object)
{
    uintptr_t hidden = ~(uintptr_t)object;
    __asm__("" : "+r"(hidden));
    return hidden;
}

/* Clears the dead stack below the caller, and the registers that a call may change. */
void scrub(void);

/* Calls a function that hides canaries, and scrubs its traces. */
void hide(void (*run)(void));

/* Hides a canary in a global, for a test whose hazard is not a hiding place. */
void plain_canary(void);

/* Hides a canary in a register of the calling thread, which then runs with no call of any kind until *stop is set. */
void spin_holding_canary(const volatile int *stop);
void wait_for_spinner(void);

/* Starts a thread that repeats `step` until the next leak_and_check or leak_and_check_kept has leaked all it will. */
void meanwhile(void (*step)(void));

/* Allocates, fills and drops blocks of several sizes, as fast as it can. */
void leak(size_t bytes);

/* Leaks a little at a time, and waits for each cycle that this starts, until exactly one has been completed. */
void leak_until_first_cycle(void);

/* Makes sure that the collector is up and has completed cycles. */
void warm_up(void);

/* Leaks 768 MiB, which must fit in 384 MiB of RSS, and checks all canaries. Returns whether all was well. */
bool leak_and_check(void);

/* The same with no TAP output, for a child that runs beside its parent. */
bool leak_and_check_quietly(void);

/* For a documented limit: leaks enough to have caused many cycles, and checks only that nothing live was freed. */
bool leak_and_check_kept(void);

/* The same, and the statistics must say that reclaiming has stopped, for a reason that contains `word`. */
bool leak_and_check_stopped(const char *word);

#ifdef __cplusplus
}
#endif
#endif
