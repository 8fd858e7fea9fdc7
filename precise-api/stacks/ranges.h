/* Root ranges. A range belongs to a fiber or a home, and is scanned as that is: its thread takes the values above the
 * floor at the handshake, and more as it lowers the floor, until the collector's pass has taken them all. Nobody
 * updates them, so they keep their objects in place. */
#ifndef PRECISE_API_STACKS_RANGES_H
#define PRECISE_API_STACKS_RANGES_H

#include "precise-api/stacks/fiber_table.h"
#include "precise-api/stacks/summary.h"

/* For the thread that runs the fiber, with its answers put off. */
bool ranges_add(struct fiber *fiber, rtgc_range *range, rtgc_value *base, size_t capacity);
/* If `base` is NULL the range is removed. `scan` is NULL unless one is open. */
bool ranges_move(struct fiber *fiber, rtgc_range *range, rtgc_value *base, size_t capacity,
                 const struct stack_scan *scan);
void ranges_begin_scan(struct fiber *fiber, const struct stack_scan *scan);
void ranges_lower_barrier(rtgc_range *range, const struct stack_scan *scan);

/* For the collector. Returns the bytes that it read. */
size_t ranges_scan(const struct fiber *fiber, const struct stack_scan *scan);

#endif
