/* The stop back end: the whole mark inside one pause, with no budget. */
#include "core/backend.h"
#include "core/crew.h"
#include "core/pause.h"
#include "core/roots.h"
#include "core/stats.h"
#include "core/verify.h"

static bool mark_everything(void)
{
    if (!pause_make_firm())
        return true;
    if (!roots_survey() || !roots_are_readable(false))
        return false;
    struct reader *reader = reader_begin();
    verify_begin();
    roots_close_threads();
    roots_push_cells();
    const bool complete = roots_read_private(reader) && roots_read_shared(reader);
    reader_flush(reader);
    if (!complete || !crew_drain())
        return false;
    stat_add(&stats.verified_cycles, verify_marks(VERIFY_STOPPED));
    return true;
}

const struct backend stop_backend = {.kind = BACKEND_STOP, .close = mark_everything};
