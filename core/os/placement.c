#include "core/os/placement.h"

#include "core/base/text.h"
#include "core/os/limits.h"
#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <sched.h>
#include <string.h>

#define MASK_WORDS (CPU_SETSIZE / 64)

static struct {
    _Atomic uint64_t allocating[MASK_WORDS]; /* since the last review */
    pid_t confined;                          /* the collector's thread, while it is */
    uint64_t unconfined[MASK_WORDS];
} placement;

void placement_note_allocation(void)
{
    const int saved_errno = errno;
    const unsigned processor = (unsigned)sched_getcpu() % CPU_SETSIZE;
    errno = saved_errno;
    const uint64_t bit = (uint64_t)1 << (processor % 64);
    if (!(load_relaxed(&placement.allocating[processor / 64]) & bit))
        atomic_fetch_or(&placement.allocating[processor / 64], bit);
}

/* The line is "0.20 0.18 0.12 3/80 11206". */
size_t placement_runnable_tasks(void)
{
    struct proc_file file;
    proc_open(&file, "/proc/loadavg");
    const char *at = proc_next_line(&file);
    for (int field = 0; at && field < 3; field++)
        at = strchr(at + 1, ' ');
    const size_t count = at ? (at++, text_read_number(&at, 10)) : 0;
    proc_close(&file);
    return count;
}

bool placement_review(size_t awake)
{
    const pid_t self = os_tid();
    const bool was_confined = placement.confined == self;
    if (!was_confined)
        kernel_call(SYS_sched_getaffinity, 0, sizeof placement.unconfined, placement.unconfined);
    uint64_t mask[MASK_WORDS], any = 0;
    for (size_t i = 0; i < MASK_WORDS; i++)
        any |= mask[i] = atomic_exchange(&placement.allocating[i], 0) & placement.unconfined[i];
    const size_t processors = limits_processors();
    const bool crowded = any && awake >= processors && placement_runnable_tasks() > processors;
    if (crowded || was_confined)
        kernel_try(SYS_sched_setaffinity, 0, sizeof mask, crowded ? mask : placement.unconfined);
    placement.confined = crowded ? self : 0;
    return crowded;
}
