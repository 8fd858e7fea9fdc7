/* A process that has no collector's thread cannot be asked anything. So the library keeps a beacon in its data, which
 * the rtgc command finds by reading the process's memory. It costs the process nothing. */
#ifndef PRELOAD_FINDINGS_BEACON_H
#define PRELOAD_FINDINGS_BEACON_H

#include "core/base/stats.h"
#include "core/sites/sites.h"

#define BEACON_MARK "rtgc beacon 1"

/* All are addresses in the process. */
struct beacon {
    char mark[16];
    const struct beacon *self;
    const struct stats *stats;
    const char *number_keys, *text_keys; /* in the order of struct stats, each followed by a space */

    /* The rest is of use only to a command that was built with the same layout. */
    uint64_t layout;
    const struct window *window;
    const struct spans *spans;
    const struct sites *sites;
};

#define LAYOUT_MIX(digest, value) ((digest)*1000003 + (uint64_t)(value))
#define LAYOUT_OF(type, a, b, c) \
    LAYOUT_MIX(LAYOUT_MIX(LAYOUT_MIX(sizeof(type), offsetof(type, a)), offsetof(type, b)), offsetof(type, c))
#define BEACON_LAYOUT                                                                                                \
    (LAYOUT_OF(struct span, start, cells, cell_bytes) * 3 + LAYOUT_OF(struct span, space, words, tagged) * 5 +       \
     LAYOUT_OF(struct span, older, tags, bits) * 7 + LAYOUT_OF(struct cell_bits, free, returned, mark) * 11 +        \
     LAYOUT_OF(struct cold_bits, probation, freed, candidate) * 13 +                                                 \
     LAYOUT_OF(struct tag_word, sites, watched, spared) * 17 + LAYOUT_OF(struct site, depth, listing, frames) * 19 + \
     LAYOUT_OF(struct sites, records, count, buckets) * 23 + LAYOUT_OF(struct window, start, heap, end) * 29 +       \
     LAYOUT_OF(struct spans, newest, epoch, used) * 31 +                                                             \
     LAYOUT_OF(struct stats, heap_bytes, reclaimed_bytes, backend) * 37 + PADDED_CLASSES * 41)

#endif
