#include "core/os/self.h"

#include "core/base/text.h"
#include "core/os/kernel.h"
#include "core/os/proc.h"

#include <string.h>
#include <sys/utsname.h>

static struct {
    pid_t pid;
    _Atomic bool sandboxed, has_own_filter;
} self;

void self_note_pid(void)
{
    self.pid = os_pid();
}

bool self_missed_fork(void)
{
    return os_pid() != self.pid;
}

static bool kernel_is_at_least(uint64_t major, uint64_t minor)
{
    struct utsname names = {0};
    kernel_call(SYS_uname, &names);
    const char *at = names.release;
    const uint64_t its_major = text_read_number(&at, 10);
    at++;
    return its_major > major || (its_major == major && text_read_number(&at, 10) >= minor);
}

static bool has_remote_files(void)
{
    static const char *const types[] = {" - nfs", " - ceph ", " - cifs ",     " - smb3 ",
                                        " - 9p ", " - fuse",  " - virtiofs ", " - lustre "};
    bool found = false;
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/mountinfo");
    for (const char *line; (line = proc_next_line(&file));)
        for (size_t i = 0; i < COUNT_OF(types); i++)
            found |= strstr(line, types[i]) && !strstr(line, " - fusectl ");
    return !proc_close(&file) || found;
}

/* fork leaves a page with the parent if it is pinned, and not merely referenced. Disks pin theirs from Linux 6.5. */
bool self_fork_spares_transfers(void)
{
    return kernel_is_at_least(6, 5) && !has_remote_files();
}

bool self_is_sandboxed(void)
{
    return load_relaxed(&self.sandboxed);
}

void self_set_sandboxed(bool sandboxed)
{
    atomic_store(&self.sandboxed, sandboxed);
}

bool self_has_own_filter(void)
{
    return atomic_load(&self.has_own_filter);
}

void self_note_own_filter(void)
{
    atomic_store(&self.has_own_filter, true);
}
