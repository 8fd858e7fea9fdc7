/* Back ends: the ways of finding, exactly, what an unmodified program can reach while it changes its heap. */
#ifndef CORE_CYCLE_BACKEND_H
#define CORE_CYCLE_BACKEND_H

#include "core/base/settings.h"
#include "core/trace/plan.h"

/* Each step is false if the cycle must be abandoned. All but `close` may be NULL. */
struct backend {
    enum backend_kind kind;
    /* Marks what can be marked before any pause. */
    bool (*begin)(struct plan plan);
    /* Brings the work that is left for the pause down to what fits in `budget`, or as near as it will go. */
    bool (*catch_up)(struct plan plan, nanoseconds budget);
    /* With the threads held. The work stands if the pause has not broken by the time that this returns. */
    bool (*close)(struct plan plan);
    /* After a pause that held: completes the marks. */
    bool (*conclude)(void);
    /* Undoes `begin`, whatever has happened since. */
    void (*end)(void);
    /* May its last cycle have missed a pointer, which only an exact look before it makes up for? */
    bool (*needs_exact_looks)(void);
};

/* For the collector, as its thread starts: finds out what works, with the files that it has opened or been given. */
void backend_probe(void);
/* The best back end that is still possible. */
enum backend_kind backend_chosen(void);
/* From the next cycle on, uses neither this back end nor any better one. `reason` is a constant. */
void backend_rule_out(enum backend_kind kind, const char *reason);
/* Rules out the uffd back end, and is false. */
bool backend_lose_tracking(void);

/* Fills in the statistics' "backend" if no collector has run yet. */
void backend_describe(void);

#endif
