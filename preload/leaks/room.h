/* Stack for libunwind, which needs more than a coroutine may have. A thread that may be short borrows the signal stack
 * that we gave it, where the collector already knows how to find it. */
#ifndef PRELOAD_LEAKS_ROOM_H
#define PRELOAD_LEAKS_ROOM_H

/* Calls `work`, which must return, on the other stack if that is needed and safe. Unwinding leads back to the caller.
 */
void call_with_room(void (*work)(void *context), void *context);

#endif
