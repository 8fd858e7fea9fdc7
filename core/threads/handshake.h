/* Getting a running thread's attention: the signal, its handler, and the census that finds threads we did not start. */
#ifndef CORE_THREADS_HANDSHAKE_H
#define CORE_THREADS_HANDSHAKE_H

#include "core/threads/thread.h"

/* Before a round of requests: installs the handler, reaps threads that are gone, adopts unknown ones and notes the
 * calls in which running ones are blocked. False if the threads cannot be listed. */
bool handshake_prepare(void);

/* Signals the thread unless it is dormant or has a signal on its way. */
void handshake_request(struct thread *thread);

/* With every known mutator dormant: are they all the threads there are? */
bool handshake_census_agrees(size_t dormant_mutators);

/* Has the program no thread left? Ours must not keep the process alive. */
bool handshake_program_has_ended(void);

#endif
