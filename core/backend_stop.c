/* The stop back end: the whole mark inside one pause, with no budget. */
#include "core/backend.h"
#include "core/crew.h"
#include "core/pause.h"
#include "core/roots.h"
#include "core/stats.h"
#include "core/sweep.h"
#include "core/verify.h"

/* A held thread's system call can complete only once, so the passes get quieter. */
#define MOST_VERIFIED_PASSES 4

static bool mark_everything(void)
{
    struct reader *reader = reader_begin();
    roots_close_threads();
    roots_push_cells();
    const bool complete = roots_read_private(reader) && roots_read_shared(reader);
    reader_flush(reader);
    return complete && crew_drain();
}

static bool close_in_pause(void)
{
    if (!pause_make_firm())
        return true;
    if (!roots_survey() || !roots_are_readable(false))
        return false;
    if (!settings.verify)
        return mark_everything();
    for (int pass = 1;; pass++) {
        verify_begin();
        if (!mark_everything())
            return false;
        const bool verified = verify_marks(VERIFY_STOPPED);
        stat_add(&stats.verified_cycles, verified);
        if (verified || pass == MOST_VERIFIED_PASSES)
            return true;
        sweep_clear_marks();
    }
}

const struct backend stop_backend = {.kind = BACKEND_STOP, .close = close_in_pause};
