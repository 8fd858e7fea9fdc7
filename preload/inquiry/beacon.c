#include "preload/findings/beacon.h"

#define KEY_AND_SPACE(key) #key " "

/* In writable data, which is small and the only place where the command looks. */
__attribute__((used, section(".data"))) static struct beacon beacon = {
    .mark = BEACON_MARK,
    .self = &beacon,
    .stats = &stats,
    .number_keys = STAT_NUMBERS(KEY_AND_SPACE),
    .text_keys = STAT_TEXTS(KEY_AND_SPACE),
    .layout = BEACON_LAYOUT,
    .window = &window,
    .spans = &spans,
    .sites = &sites,
};
