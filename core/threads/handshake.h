/* The handler of our signal, and the census that finds threads we did not start. */
#ifndef CORE_THREADS_HANDSHAKE_H
#define CORE_THREADS_HANDSHAKE_H

#include "core/threads/thread.h"

/* Before a round of summonses: installs the handler, reaps threads that are gone and adopts unknown ones. False if the
 * threads cannot be listed. */
bool handshake_prepare(void);

/* rt_sigaction for our signal, on behalf of a library such as libpsx. Its handler goes behind ours, and it is told of
 * the one that was there, so that neither calls the other in a circle. False if the kernel should be asked instead. */
bool handshake_share_signal(const struct kernel_action *action, struct kernel_action *old);

/* With every known mutator dormant: are they all the threads there are? */
bool handshake_census_agrees(size_t dormant_mutators);

/* Has the program no thread left? Ours must not keep the process alive. */
bool handshake_program_has_ended(void);

#endif
