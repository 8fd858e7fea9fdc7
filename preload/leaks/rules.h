/* libunwind's rules for stepping out of a frame, remembered by return address. Its own caches will not do: one cannot
 * be emptied when a library is unloaded, and the other is locked while it waits for the loader. This one takes no lock.
 */
#ifndef PRELOAD_LEAKS_RULES_H
#define PRELOAD_LEAKS_RULES_H

#include "core/base/base.h"

/* libunwind needs some 180 bytes on x86-64. A rule that does not fit is not remembered. */
#define RULE_WORDS 28

enum rule_kind {
    RULE_NONE, /* libunwind must work it out each time */
    RULE_KNOWN,
    RULE_SIGNAL /* likewise, and the next frame was interrupted, so its address follows no call */
};

struct rule {
    uintptr_t return_address;
    uint64_t unloads; /* the loader's count, for which alone the rule holds */
    enum rule_kind kind;
    uint64_t opaque[RULE_WORDS];
};

/* False if there is none, and `rule` is then undefined. */
bool rules_recall(uintptr_t return_address, uint64_t unloads, struct rule *rule);
/* It may displace another, or be dropped. */
void rules_remember(const struct rule *rule);

#endif
