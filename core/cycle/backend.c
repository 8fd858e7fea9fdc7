/* The choice of back end. */
#include "core/cycle/backend.h"

#include "core/os/kernel.h"
#include "core/os/message.h"
#include "core/os/pages.h"
#include "core/os/self.h"
#include "core/os/tracking.h"

/* The first backend_kind that has not been ruled out. */
static _Atomic uint64_t best;

enum backend_kind backend_chosen(void)
{
    return (enum backend_kind)max_of(max_of(settings.backend, atomic_load(&best)), BACKEND_UFFD);
}

void backend_rule_out(enum backend_kind kind, const char *reason)
{
    if (backend_chosen() > kind)
        return;
    atomic_raise(&best, (uint64_t)kind + 1);
    atomic_store(&stats.backend_reason, reason);
    if (atomic_load(&stats.backend))
        atomic_store(&stats.backend, backend_names[backend_chosen()]);
    if (settings.log)
        say("using the %s back end: %s", backend_names[backend_chosen()], reason);
}

static const char *uffd_obstacle(struct page_files files, bool can_force)
{
    const int tracker = tracking_open();
    os_close(tracker);
    if (tracker < 0 && tracker != -EINVAL)
        return "userfaultfd is refused";
    if (files.map < 0)
        return "/proc/self/pagemap cannot be opened";
    if (tracker < 0 || !page_files_can_scan(files))
        return "the kernel cannot track writes, which takes Linux 6.7";
    return can_force ? NULL : "/proc/self/mem cannot read protected pages";
}

static void probe(struct page_files files, bool can_force)
{
    const char *obstacle = backend_chosen() == BACKEND_UFFD ? uffd_obstacle(files, can_force) : NULL;
    if (obstacle)
        backend_rule_out(BACKEND_UFFD, obstacle);
    atomic_store(&stats.backend, backend_names[backend_chosen()]);
}

void backend_probe(void)
{
    pages_probe();
    probe(pages_files(), pages_can_force());
}

void backend_describe(void)
{
    if (atomic_load(&stats.backend))
        return;
    if (self_is_sandboxed()) {
        atomic_store(&stats.backend, backend_names[backend_chosen()]);
        return;
    }
    const struct page_files files = page_files_open();
    probe(files, page_files_can_force(files));
    page_files_close(files);
}

bool backend_lose_tracking(void)
{
    backend_rule_out(BACKEND_UFFD, "tracking of writes was lost");
    return false;
}
