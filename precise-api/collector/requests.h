/* Asking for a precise cycle and waiting for it. Cycles are numbered from 1; an abandoned one is begun and never ended.
 */
#ifndef PRECISE_API_COLLECTOR_REQUESTS_H
#define PRECISE_API_COLLECTOR_REQUESTS_H

#include "core/base/base.h"

/* Asks for a cycle that begins after this call, maybe with a round of moving, and returns its ticket. Never waits. */
uint64_t precise_cycle_ask(bool compact);
/* Returns when that cycle has ended, or false if there can be no collector. The caller is dormant meanwhile. */
bool precise_cycle_await(uint64_t ticket);
/* Does anything wait for the running cycle to end? */
bool precise_cycle_is_awaited(void);

bool precise_cycle_is_under_way(void);
bool precise_cycle_has_ended(uint64_t ticket);

/* The rest is for the collector. */

struct precise_request {
    uint64_t number;
    bool compact;
};

bool precise_cycle_is_asked_for(void);
/* Takes on all that has been asked so far. `awaited` says that a thread waits for it by other means. */
struct precise_request precise_request_take(bool awaited);
void precise_request_finish(struct precise_request request);
/* For a cycle that was abandoned. */
void precise_request_put_back(struct precise_request request);

#endif
