#include "core/heap/reclaiming.h"

#include "core/base/settings.h"
#include "core/os/message.h"
#include "core/os/standard_error.h"

static struct {
    _Atomic bool keeps_leaks;
    _Atomic bool matters, told; /* the process is large enough for a stop to be worth a notice, and has had it */
    void (*on_hidden_pointer)(uintptr_t address);
} reclaiming;

static struct {
    _Atomic enum stall_stage { STALL_NONE, STALL_WRITING, STALL_UNTOLD, STALL_TOLD } stage;
    struct text reason;
} stall;

bool reclaiming_is_on(void)
{
    return !atomic_load(&stats.stopped_reason);
}

static bool stop_for(const char *reason)
{
    const char *none = NULL;
    return atomic_compare_exchange_strong(&stats.stopped_reason, &none, reason);
}

static void tell(void)
{
    if (!atomic_exchange(&reclaiming.told, true))
        say("not reclaiming leaks: %s", atomic_load(&stats.stopped_reason));
}

static bool owes_notice(void)
{
    return !reclaiming_is_on() && !load_relaxed(&reclaiming.told) && load_relaxed(&reclaiming.matters) &&
           settings.leaks != LEAKS_KEEP;
}

/* The collector's thread usually has no standard error, and leaves the notice to the program's. */
void reclaiming_stop(const char *reason)
{
    if (stop_for(reason) && (settings.log || (owes_notice() && standard_error_takes_notices())))
        tell();
}

static void give_stall_notice(void)
{
    enum stall_stage untold = STALL_UNTOLD;
    if (load_relaxed(&stall.stage) == untold && atomic_compare_exchange_strong(&stall.stage, &untold, STALL_TOLD) &&
        standard_error_takes_notices())
        say("not reclaiming for now: %s", stall.reason.bytes);
}

void reclaiming_stall(const char *format, ...)
{
    enum stall_stage none = STALL_NONE;
    if (!atomic_compare_exchange_strong(&stall.stage, &none, STALL_WRITING))
        return;
    va_list arguments;
    va_start(arguments, format);
    text_add_list(&stall.reason, format, arguments);
    va_end(arguments);
    atomic_store(&stall.stage, STALL_UNTOLD);
    if (standard_error_takes_notices())
        give_stall_notice();
}

static void give_notice(void)
{
    give_stall_notice();
    if (!owes_notice())
        return;
    if (standard_error_takes_notices())
        tell();
    atomic_store(&reclaiming.told, true);
}

void reclaiming_matters(void)
{
    if (!load_relaxed(&reclaiming.matters))
        store_relaxed(&reclaiming.matters, true);
    give_notice();
}

__attribute__((destructor)) static void on_process_exit(void)
{
    give_notice();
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
                 : stop_for("the program hides pointers: it freed a block that seemed unreachable") &&
                       !atomic_exchange(&reclaiming.told, true))
        say("the program freed a block (0x%lx) that seemed unreachable, so it hides pointers; leaks will not be "
            "reclaimed",
            address);
}
