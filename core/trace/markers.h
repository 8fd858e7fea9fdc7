/* Parallel marking. The collector is the first marker; on a machine with cores to spare it starts others.
 *
 * Each marker has a private stack and one public packet. While another is idle it moves the oldest part of its stack
 * into the packet, and whoever is idle steals a packet whole. Marking is over when no marker has work and no packet is
 * full. */
#ifndef CORE_TRACE_MARKERS_H
#define CORE_TRACE_MARKERS_H

#include "core/trace/marker.h"

/* The collector's own marker; NULL if there is no memory for one. */
struct marker *markers_leader(void);

/* Gives the markers their plan. Starts the others first, if the settings and a heap of this size call for them. */
void markers_start(struct plan plan, size_t heap_bytes);
/* Changes it, while none is at work. */
void markers_follow(struct plan plan);
void markers_stop(void);
/* In a child process, where they do not exist. */
void markers_forget(void);

/* Marks all that the leader's stack leads to. False if interrupted or if some memory could not be read. */
bool markers_drain(void);
/* The same, but the leader calls `chore` now and then. */
bool markers_drain_with(void (*chore)(void));
/* The sum of their `scanned`, while none is at work. */
size_t markers_scanned(void);
/* Drops all work and forgets any failure. */
void markers_reset(void);

/* Has every marker that is reading the heap seen this guard generation? */
bool markers_have_seen(uint64_t generation);

#endif
