#include "core/cycle/backend_stop.h"

#include "core/cycle/sweep.h"
#include "core/threads/pause.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/verify.h"

/* A held thread's system call can complete only once, so the passes get quieter. */
#define MOST_VERIFIED_PASSES 4

static bool mark_everything(struct plan plan)
{
    struct reader *reader = reader_begin();
    roots_close_threads();
    roots_push_cells(plan);
    const bool complete = roots_read_private(reader) && roots_read_shared(reader);
    reader_flush(reader);
    return complete && markers_drain();
}

static bool close_in_pause(struct plan plan)
{
    if (!pause_make_firm())
        return true;
    if (!roots_survey() || !roots_are_readable(false))
        return false;
    if (!settings.verify)
        return mark_everything(plan);
    for (int pass = 1;; pass++) {
        verify_begin();
        if (!mark_everything(plan))
            return false;
        const bool verified = verify_marks(plan, VERIFY_STOPPED);
        stat_add(&stats.verified_cycles, verified);
        if (verified || pass == MOST_VERIFIED_PASSES)
            return true;
        sweep_clear_marks();
    }
}

const struct backend stop_backend = {.kind = BACKEND_STOP, .close = close_in_pause};
