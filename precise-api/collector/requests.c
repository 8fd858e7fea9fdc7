#include "precise-api/collector/requests.h"

#include "core/cycle/collector.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/registration.h"

/* How often a waiting thread looks whether the collector is still there. */
#define LOOK_AGAIN (10 * MILLISECOND)

static struct {
    _Atomic uint64_t asked, begun, ended;
    _Atomic uint32_t endings;
    _Atomic uint64_t awaited; /* the last cycle that someone has waited for */
    _Atomic bool compact;
} cycles;

uint64_t precise_cycle_ask(bool compact)
{
    if (compact)
        atomic_store(&cycles.compact, true);
    const uint64_t ticket = atomic_load(&cycles.begun) + 1;
    atomic_raise(&cycles.asked, ticket);
    collector_notice_fork();
    collector_wake();
    return ticket;
}

bool precise_cycle_await(uint64_t ticket)
{
    thread_enter();
    atomic_raise(&cycles.awaited, ticket);
    for (;;) {
        const uint32_t endings = atomic_load(&cycles.endings);
        if (precise_cycle_has_ended(ticket))
            return true;
        if (!collector_start())
            return false;
        thread_wait(&cycles.endings, endings, os_now() + LOOK_AGAIN);
    }
}

bool precise_cycle_is_awaited(void)
{
    return load_relaxed(&cycles.awaited) >= load_relaxed(&cycles.begun) || collector_is_awaited();
}

bool precise_cycle_is_under_way(void)
{
    return atomic_load(&cycles.begun) != atomic_load(&cycles.ended);
}

bool precise_cycle_has_ended(uint64_t ticket)
{
    return atomic_load(&cycles.ended) >= ticket;
}

bool precise_cycle_is_asked_for(void)
{
    return atomic_load(&cycles.asked) > load_relaxed(&cycles.ended);
}

struct precise_request precise_request_take(bool awaited)
{
    const uint64_t number = atomic_fetch_add(&cycles.begun, 1) + 1;
    if (awaited)
        atomic_raise(&cycles.awaited, number);
    return (struct precise_request){number, atomic_exchange(&cycles.compact, false)};
}

void precise_request_finish(struct precise_request request)
{
    atomic_store(&cycles.ended, request.number);
    futex_bump(&cycles.endings);
}

void precise_request_put_back(struct precise_request request)
{
    if (request.compact)
        atomic_store(&cycles.compact, true);
}
