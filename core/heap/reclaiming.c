#include "core/heap/reclaiming.h"

#include "core/base/settings.h"
#include "core/os/message.h"

static struct {
    _Atomic bool keeps_leaks;
    void (*on_hidden_pointer)(uintptr_t address);
} reclaiming;

bool reclaiming_is_on(void)
{
    return !atomic_load(&stats.stopped_reason);
}

static bool stop_for(const char *reason)
{
    const char *none = NULL;
    return atomic_compare_exchange_strong(&stats.stopped_reason, &none, reason);
}

void reclaiming_stop(const char *reason)
{
    if (stop_for(reason) && settings.log)
        say("not reclaiming leaks: %s", reason);
}

void reclaiming_keep_leaks(void)
{
    atomic_store(&reclaiming.keeps_leaks, true);
}

bool reclaiming_keeps_leaks(void)
{
    return atomic_load(&reclaiming.keeps_leaks);
}

void reclaiming_on_hidden_pointer(void (*handler)(uintptr_t address))
{
    reclaiming.on_hidden_pointer = handler;
}

void reclaiming_found_hidden_pointer(uintptr_t address)
{
    stat_add(&stats.hidden_pointers, 1);
    if (reclaiming.on_hidden_pointer)
        reclaiming.on_hidden_pointer(address);
    else if (settings.free == FREE_SAFE || reclaiming_keeps_leaks()
                 ? !atomic_exchange(&reclaiming.keeps_leaks, true)
                 : stop_for("the program hides pointers: it freed a block that seemed unreachable"))
        say("the program freed a block (0x%lx) that seemed unreachable, so it hides pointers; leaks will not be "
            "reclaimed",
            address);
}
