#include "core/threads/io_workers.h"

#include "core/base/text.h"
#include "core/os/kernel.h"
#include "core/os/memory.h"
#include "core/os/proc.h"

#include <string.h>

/* Fields of a thread's stat file. */
#define NAME_FIELD 2
#define FLAGS_FIELD 9
#define BLOCKED_FIELD 32
/* PF_IO_WORKER. Before Linux 5.9 it meant a thread that runs a virtual processor, but that one takes signals. */
#define WORKER_FLAG 0x10
#define ALL_BLOCKED 0x7ffbfeff

static struct {
    struct region list;
    size_t count;
} workers;

static pid_t *tids(void)
{
    return (pid_t *)workers.list.start;
}

static uint64_t field_of(const char *name_end, int field)
{
    const char *at = name_end;
    for (int passed = NAME_FIELD; at && passed < field; passed++)
        at = strchr(at + 1, ' ');
    return at ? (at++, text_read_number(&at, 10)) : 0;
}

static bool is_worker(pid_t tid)
{
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/stat", tid);
    struct proc_file file;
    proc_open(&file, path.bytes);
    bool found = false;
    /* The name may hold anything, so what counts is the last bracket of the last line. */
    for (const char *line; (line = proc_next_line(&file));) {
        const char *name_end = NULL;
        for (const char *at = line; *at; at++)
            name_end = *at == ')' ? at : name_end;
        found = field_of(name_end, FLAGS_FIELD) & WORKER_FLAG && field_of(name_end, BLOCKED_FIELD) == ALL_BLOCKED;
    }
    proc_close(&file);
    return found;
}

bool io_workers_admit(pid_t tid)
{
    for (size_t i = 0; i < workers.count; i++)
        if (tids()[i] == tid)
            return true;
    if (!is_worker(tid))
        return false;
    region_open(&workers.list, 16 * MIB);
    /* With no room for it, the census fails until there is. */
    if (region_ensure(&workers.list, (workers.count + 1) * sizeof tid))
        tids()[workers.count++] = tid;
    return true;
}

static size_t keep_those(bool (*stays)(pid_t tid))
{
    for (size_t i = workers.count; i-- > 0;)
        if (!stays(tids()[i]))
            tids()[i] = tids()[--workers.count];
    return workers.count;
}

static bool is_alive(pid_t tid)
{
    return !os_thread_is_gone(os_pid(), tid);
}

size_t io_workers_review(void)
{
    return keep_those(is_worker);
}

size_t io_workers_count(void)
{
    return keep_those(is_alive);
}
