/* The moments at which libgc's programs expect a collection, and the thread that runs their code for it.
 *
 * libgc collects only inside its own calls. Between them a program may read links without the lock, keep pointers only
 * in atomic memory, or have a stack out of the roots. So a cycle ends only while one thread, the host, waits inside
 * such a call. The collector's thread is unknown to glibc, so it has the host run the program's callbacks, as errands.
 *
 *   OPEN --collector--> WANTING --a thread polls--> CLOSED --collector--> OPEN
 *                                                    |  ^
 *                                                    v  |  collector
 *                                                    LENT --the host finds that the pause has broken--> OPEN
 *
 * The collector goes on with its round after a pause has broken. LENT spares the host that wait: it takes the lock over
 * from the collector, gives it up and leaves. */
#ifndef COMPAT_LIBGC_COLLECTOR_GATE_H
#define COMPAT_LIBGC_COLLECTOR_GATE_H

#include "core/base/base.h"

/* For a thread inside one of libgc's calls, without the lock: becomes the host if one is wanted. */
void gc_gate_poll(void);
/* thread_wait, but ready to be the host. It may return early. */
void gc_gate_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline);

/* The rest is for the collector. */

/* Asks for a host, and waits a moment. False if there is none yet. */
bool gc_gate_close(void);
void gc_gate_open(void);

/* Has the host run `errand`, and waits for that. In a pause, which must be firm, the host alone is let out, until
 * gc_gate_recall. False if the host has not come in a long time. */
bool gc_gate_send(void (*errand)(void));
void gc_gate_recall(void);

/* In a pause, with the lock held. The second is false if the host has left and the lock is gone. */
void gc_gate_lend(void);
bool gc_gate_take_back(void);

void gc_gate_after_fork(void);

#endif
