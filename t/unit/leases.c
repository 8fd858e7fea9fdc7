/* While a span is being trimmed, its owner neither allocates from it nor destroys it, and does not wait. */
#include "support.h"

#include "core/heap/span.h"
#include "core/threads/collector_thread.h"

#include <malloc.h>

enum { BYTES = 3000, BLOCKS = 100 };

static size_t allocations_from(const struct span *span)
{
    size_t count = 0;
    for (size_t i = 0; i < BLOCKS; i++)
        count += span_at((uintptr_t)malloc(BYTES)) == span;
    return count;
}

int main(void)
{
    collector_suspend();
    static char *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = malloc(BYTES);
    char *const last = blocks[BLOCKS / 2];
    struct span *span = span_at((uintptr_t)last);
    for (size_t i = 0; i < BLOCKS; i++)
        if (blocks[i] != last && span_at((uintptr_t)blocks[i]) == span)
            free(blocks[i]);
    must(atomic_exchange(&span->lease, LEASE_TRIMMER) == LEASE_RECENT);
    is(allocations_from(span), 0, "its free cells are passed over");
    free(last);
    ok(span_at((uintptr_t)last) == span, "it outlasts its last block");
    atomic_store(&span->lease, LEASE_RESTED);
    ok(allocations_from(span) > 0, "afterwards it serves again");
    return done_testing();
}
