/* Parallel marking. The collector is the first marker; on a machine with cores to spare it has a crew of others.
 *
 * Each marker has a private stack and one public parcel. While another is idle it moves the oldest part of its stack
 * into the parcel, and whoever is idle steals a parcel whole. Marking is over when no marker has work and no parcel is
 * full. */
#ifndef CORE_CREW_H
#define CORE_CREW_H

#include "core/marker.h"

#include <sys/types.h>

/* The collector's own marker; NULL if there is no memory for one. */
struct marker *crew_leader(void);

/* Starts the others, if the settings and a heap of this size call for them. */
void crew_hire(size_t heap_bytes);
void crew_dismiss(void);
/* In a child process, where they do not exist. */
void crew_forget(void);

size_t crew_size(void);
bool crew_has_thread(pid_t tid);

/* Marks all that the leader's stack leads to. False if interrupted or if some memory could not be read. */
bool crew_drain(void);
/* The same, but the leader calls `chore` now and then. */
bool crew_drain_with(void (*chore)(void));
/* Drops all work and forgets any failure. */
void crew_reset(void);

/* Has every marker that is reading the heap seen this guard generation? */
bool crew_has_seen(uint64_t generation);

#endif
