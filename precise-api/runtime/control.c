#include <rtgc/control.h>

#include "core/cycle/backend.h"
#include "core/cycle/collector.h"
#include "core/process/process.h"
#include "precise-api/collector/shortage.h"

void rtgc_collect(void)
{
    precise_prepare_to_collect();
    if (process_has_heap())
        collector_collect();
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
