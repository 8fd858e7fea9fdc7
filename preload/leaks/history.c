#include "preload/leaks/history.h"

#include "core/base/stats.h"
#include "core/heap/tags.h"
#include "core/os/kernel.h"
#include "core/os/proc.h"
#include "preload/leaks/census.h"

#define MOST_MOMENTS 256
/* A little under the collector's rest, so that one is due each time that it wakes. */
#define SHORTEST_STEP (400 * MILLISECOND)
#define LONGEST_SUM_STEP (600 * SECOND)
/* The wait for the next sum is at least this many times as long as the last one took. */
#define WAIT_PER_WORK 200

struct moment {
    nanoseconds time;
    uint64_t resident, heap, reclaimed;
};

static struct {
    nanoseconds began, next_moment, next_sum;
    size_t count;
    struct moment moments[MOST_MOMENTS];
} history;

static struct moment present(void)
{
    uint64_t kibibytes = 0;
    proc_read_number("/proc/thread-self/status", "VmRSS:", &kibibytes);
    return (struct moment){os_now(), kibibytes * KIB, load_relaxed(&stats.heap_bytes),
                           load_relaxed(&stats.reclaimed_bytes)};
}

static void note_moment(nanoseconds now)
{
    if (history.count == MOST_MOMENTS) {
        history.count /= 2;
        for (size_t i = 0; i < history.count; i++)
            history.moments[i] = history.moments[2 * i];
    }
    history.moments[history.count++] = present();
    history.next_moment = now + max_of((now - history.began) / (MOST_MOMENTS / 2), SHORTEST_STEP);
}

static void note_sums(void)
{
    const nanoseconds start = os_now();
    census_take();
    ledger_remember(&census.ledger, start);
    const nanoseconds step = clamp((start - history.began) / LEDGER_MEMORY, SHORTEST_STEP, LONGEST_SUM_STEP);
    history.next_sum = start + clamp((os_now() - start) * WAIT_PER_WORK, step, LONGEST_SUM_STEP);
}

void history_tick(nanoseconds now)
{
    if (!history.began)
        history.began = now;
    if (now >= history.next_moment)
        note_moment(now);
    if (now >= history.next_sum && tags_are_on())
        note_sums();
}

void history_write(struct sink *sink)
{
    const struct moment last = present();
    for (size_t i = 0; i <= history.count; i++) {
        const struct moment *moment = i < history.count ? &history.moments[i] : &last;
        const struct moment_record record = {last.time - moment->time, moment->resident, moment->heap,
                                             moment->reclaimed};
        record_write(sink, RECORD_MOMENT, &record, sizeof record, NULL);
    }
}
