/* Keeps a program that sends the collector away all the time, as by changing its ids for each request, from starving
 * it. Progress is any job that the collector is left to finish: a cycle, a survey, or a look that finds nothing due. */
#ifndef CORE_THREADS_STARVATION_H
#define CORE_THREADS_STARVATION_H

/* Before collector_suspend. If the collector was interrupted the last few times, waits, dormant, for progress. */
void starvation_prevent(void);
/* The heap has grown enough to need the collector, so from now on a suspension counts even if it never started. */
void starvation_note_work(void);
/* For the collector, after a job that was not interrupted. */
void starvation_note_progress(void);
void starvation_after_fork(void);

#endif
