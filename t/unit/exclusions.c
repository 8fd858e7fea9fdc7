/* Exclusions, added and lifted at random, against a map of bytes. */
#include "core/trace/exclusions.h"
#include "core/process/process.h"

#include "tap.h"

enum { SPACE = 200 };

static struct range any_range(uint64_t *state)
{
    const uintptr_t start = 1 + next_random(state) % (SPACE - 1);
    return (struct range){start, min_of(start + 1 + next_random(state) % 40, SPACE)};
}

int main(void)
{
    uint64_t state = test_seed();
    size_t wrong = 0;
    ok(process_has_heap(), "there is a window for the list");
    for (int round = 0; round < 5000; round++) {
        bool excluded[SPACE] = {0}, scanned[SPACE] = {0};
        exclusions_clear();
        for (int step = 0; step < 12; step++) {
            const struct range range = any_range(&state);
            if (step == 8)
                exclusions_settle();
            (step < 8 ? exclusions_add : exclusions_lift)(range);
            memset(excluded + range.start, step < 8, range_bytes(range));
        }
        for (struct range rest = {0, SPACE}, part; range_bytes(part = exclusions_next_part(&rest));)
            memset(scanned + part.start, true, range_bytes(part));
        for (size_t at = 0; at < SPACE; at++)
            wrong += scanned[at] == excluded[at] || exclusions_touch(range_of(at, 1)) != excluded[at];
    }
    is(wrong, 0, "exactly the bytes that are not excluded are scanned");
    return done_testing();
}
