#include <rtgc/control.h>

#include "core/base/settings.h"
#include "core/cycle/backend.h"
#include "core/cycle/collector.h"
#include "core/process/environment.h"
#include "core/process/process.h"
#include "core/threads/collector_thread.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/requests.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/runtime/start.h"

#include <errno.h>
#include <string.h>

#define LEAST_GROWTH 10
#define MOST_GROWTH 10000

void rtgc_collect(void)
{
    precise_prepare_to_collect();
    if (process_has_heap())
        collector_collect();
}

void rtgc_collect_precise(void)
{
    if (!precise_start())
        return;
    precise_prepare_to_collect();
    precise_cycle_await(precise_cycle_ask(false));
}

uint64_t rtgc_collect_request(void)
{
    return precise_start() ? precise_cycle_ask(false) : 0;
}

bool rtgc_collect_is_done(uint64_t ticket)
{
    if (precise_cycle_has_ended(ticket))
        return true;
    /* The child of a fork has no collector until something asks for one. */
    if (precise_has_started()) {
        collector_notice_fork();
        collector_start();
    }
    return false;
}

static bool refuse(int error)
{
    errno = error;
    return false;
}

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(*names, name) != 0)
        names++;
    return *names;
}

/* Pacing looks at the limit at the end of each cycle. */
static void note_new_limit(void)
{
    if (precise_has_started())
        precise_cycle_ask(false);
}

bool rtgc_configure(const char *name, const char *value)
{
    static const char *const at_any_time[] = {"RTGC_HEAP_MAX", "RTGC_LOG", "RTGC_SCHEDULE", NULL};
    static const char *const at_first[] = {"RTGC_MOVER", "RTGC_ARRAYS", "RTGC_STRESS", "RTGC_VERIFY", NULL};
    static _Atomic bool busy;
    if (!name || !value || !environment_is_definite(name, value))
        return refuse(EINVAL);
    /* This reads the environment, if nothing has yet. */
    process_has_heap();
    if (!is_among(name, at_any_time) && (!is_among(name, at_first) || precise_has_started() || collector_is_running()))
        return refuse(EBUSY);
    while (atomic_exchange(&busy, true))
        os_yield();
    const bool understood = !environment_try(name, value).bytes[0];
    atomic_store(&busy, false);
    if (understood && strcmp(name, at_any_time[0]) == 0)
        note_new_limit();
    return understood || refuse(EINVAL);
}

bool rtgc_set_heap_limit(size_t bytes)
{
    if (bytes < MIB)
        return refuse(EINVAL);
    process_has_heap();
    __atomic_store_n(&settings.heap_max, bytes, __ATOMIC_SEQ_CST);
    note_new_limit();
    return true;
}

size_t rtgc_heap_limit(void)
{
    process_has_heap();
    return __atomic_load_n(&settings.heap_max, __ATOMIC_SEQ_CST);
}

bool rtgc_set_growth(unsigned percent)
{
    if (percent < LEAST_GROWTH || percent > MOST_GROWTH)
        return refuse(EINVAL);
    pacing_set_growth(percent);
    return true;
}

void rtgc_external_add(size_t bytes)
{
    stat_add(&stats.external_bytes, bytes);
    if (precise_start())
        pacing_charge_external(bytes);
}

void rtgc_external_remove(size_t bytes)
{
    uint64_t seen = load_relaxed(&stats.external_bytes);
    while (!atomic_compare_exchange_weak(&stats.external_bytes, &seen, excess(seen, bytes))) {
    }
}

int rtgc_version(void)
{
    return RTGC_VERSION;
}

uint64_t rtgc_stat(const char *key)
{
    uint64_t value;
    return key && stats_find_number(key, &value) ? value : RTGC_NO_STAT;
}

const char *rtgc_stat_text(const char *key)
{
    if (process_has_heap())
        backend_describe();
    return key ? stats_find_text(key) : NULL;
}
