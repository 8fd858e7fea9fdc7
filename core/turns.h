/* Keeps a program that sends the collector away all the time, as by changing its ids for each request, from starving
 * it. A turn is one job that the collector is left to finish: a cycle, a survey, or a look that finds nothing due. */
#ifndef CORE_TURNS_H
#define CORE_TURNS_H

/* Before collector_suspend. If the collector has lost its last few turns, waits, dormant, until it has had one. */
void turns_give_way(void);
/* The heap has grown enough to need the collector, which loses turns from now on even if it never gets to start. */
void turns_note_wanted(void);
/* For the collector, after a job that was not interrupted. */
void turns_note_finished(void);
void turns_after_fork(void);

#endif
