/* Places where tests stop or delay a thread, to force the interleavings that the protocols must survive. */
#ifndef PRECISE_API_HEAP_RACE_POINT_H
#define PRECISE_API_HEAP_RACE_POINT_H

#include "core/base/base.h"

enum race_point {
    /* The collector's. */
    RACE_BARRIERS_RAISED,
    RACE_HANDSHAKE_OPEN,
    RACE_SUMMARY_READ,
    RACE_ROOT_READ,
    RACE_TRACING,
    RACE_MARKING_ENDS,
    RACE_MARKING_ENDED,
    RACE_SWEEPING,
    RACE_TAGGED,
    RACE_COPY_PHASE,
    RACE_EXPANDED,
    RACE_WORD_READ,
    RACE_WORD_WRITTEN,
    RACE_FORWARDING,
    RACE_SPINE_COPIED,
    /* The program's threads'. */
    RACE_STATE_READ,
    RACE_PROTECTED,
    RACE_STATUS_READ,
    RACE_SPINE_READ,
    RACE_SPINE_WRITTEN,
    RACE_POINTS
};

/* NULL, and out of reach of anything that links to the shared library. */
INTERNAL void (*_Atomic race_hook)(enum race_point point);

static ALWAYS_INLINE void race_point(enum race_point point)
{
    void (*const hook)(enum race_point) = load_relaxed(&race_hook);
    if (unlikely(hook))
        hook(point);
}

#endif
