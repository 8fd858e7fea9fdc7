/* The signal with which the collector reaches a running thread. */
#ifndef CORE_THREADS_OUR_SIGNAL_H
#define CORE_THREADS_OUR_SIGNAL_H

#include "core/base/base.h"

#include <signal.h>
#include <sys/types.h>

/* glibc keeps this signal for making all threads change credentials together. Its functions therefore refuse to block,
 * catch, ignore or wait for it, which puts it out of the program's reach. We pass glibc's own uses on to glibc. */
#define HANDSHAKE_SIGNAL 33
#define HANDSHAKE_SIGNAL_BIT ((uint64_t)1 << (HANDSHAKE_SIGNAL - 1))

typedef void (*handshake_handler)(uint32_t value, ucontext_t *context);

/* Makes sure that the signal reaches `handler`. True if it did not before, so that signals may have been lost. */
bool signal_claim(handshake_handler handler);
/* Returns 0 or a negated errno value. */
int signal_send(pid_t tid, uint32_t value);
/* Makes `stack` the calling thread's signal stack, unless it has one. */
void signal_offer_stack(struct range stack);

#endif
