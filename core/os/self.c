#include "core/os/self.h"

#include "core/os/kernel.h"

static struct {
    pid_t pid;
    _Atomic bool sandboxed;
} self;

void self_note_pid(void)
{
    self.pid = os_pid();
}

bool self_missed_fork(void)
{
    return os_pid() != self.pid;
}

bool self_is_sandboxed(void)
{
    return load_relaxed(&self.sandboxed);
}

void self_set_sandboxed(bool sandboxed)
{
    atomic_store(&self.sandboxed, sandboxed);
}
