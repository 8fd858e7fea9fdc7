#include "core/trace/kernel_roots.h"

#include "core/base/settings.h"
#include "core/base/text.h"
#include "core/heap/reclaiming.h"
#include "core/heap/snug.h"
#include "core/os/proc.h"
#include "core/os/vetting.h"
#include "core/threads/collector_thread.h"
#include "core/threads/thread.h"
#include "core/trace/markers.h"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <string.h>
#include <sys/epoll.h>

#define TABLE_BITS 15
#define PROBES 32
/* An entry is an address with a count in the bits that the marker ignores. A full count sticks. */
#define ONE_USE ((uint64_t)1 << 48)
#define FULL_COUNT (UINT64_MAX - ONE_USE + 1)
/* Descriptor tables beyond this many are inspected once for each thread that has them. */
#define REMEMBERED_TABLES 64
#define EPOLL_UNSEEN "the program's epoll data cannot be read from /proc"

struct table {
    _Atomic size_t entries;
    _Atomic uint64_t slots[(1 << TABLE_BITS) + PROBES];
};

static struct table pinned, noted;
static _Atomic bool noting, overflowed, newly_kept, several_tables, has_rings;
/* The collector's: the addresses that /proc showed the kernel to hold as the cycle began. */
static struct range_list held;

static _Atomic uint64_t *first_slot(struct table *table, uintptr_t address)
{
    return &table->slots[address * 0x9e3779b97f4a7c15U >> (64 - TABLE_BITS)];
}

static bool add_use(_Atomic uint64_t *slot, uintptr_t address)
{
    for (uint64_t entry = atomic_load(slot); (entry & ADDRESS_MASK) == address;)
        if (entry >= FULL_COUNT || atomic_compare_exchange_weak(slot, &entry, entry + ONE_USE))
            return true;
    return false;
}

/* An address may come to have two entries; each counts for itself. */
static void add(struct table *table, uintptr_t value)
{
    const uintptr_t address = value & ADDRESS_MASK;
    struct span *span = span_at(address);
    if (!span)
        return;
    _Atomic uint64_t *slots = first_slot(table, address);
    for (size_t i = 0; i < PROBES; i++)
        if (add_use(&slots[i], address))
            return;
    for (size_t i = 0; i < PROBES; i++) {
        uint64_t empty = 0;
        if (atomic_compare_exchange_strong(&slots[i], &empty, address + ONE_USE)) {
            atomic_fetch_add(&table->entries, 1);
            return;
        }
    }
    atomic_store(&overflowed, true);
    if (!atomic_exchange(&span->kept, true))
        atomic_store(&newly_kept, true);
}

void kernel_roots_pin(uintptr_t value)
{
    add(&pinned, value);
}

void kernel_roots_unpin(uintptr_t value)
{
    const uintptr_t address = value & ADDRESS_MASK;
    _Atomic uint64_t *slots = first_slot(&pinned, address);
    for (size_t i = 0; i < PROBES; i++)
        for (uint64_t entry = atomic_load(&slots[i]);
             entry && (entry & ADDRESS_MASK) == address && entry < FULL_COUNT;) {
            const uint64_t less = entry < 2 * ONE_USE ? 0 : entry - ONE_USE;
            if (atomic_compare_exchange_weak(&slots[i], &entry, less)) {
                atomic_fetch_sub(&pinned.entries, !less);
                return;
            }
        }
}

bool kernel_roots_any_pinned(void)
{
    return load_relaxed(&pinned.entries);
}

void kernel_roots_note(uintptr_t value)
{
    if (atomic_load(&noting))
        add(&noted, value);
}

void kernel_roots_expect_more_tables(void)
{
    atomic_store(&several_tables, true);
}

void kernel_roots_note_ring(void)
{
    atomic_store(&has_rings, true);
    if (settings.leaks != LEAKS_AUTO)
        reclaiming_stop(
            "the program uses io_uring or kernel AIO, whose requests may hold pointers that cannot be seen");
}

bool kernel_roots_have_rings(void)
{
    return atomic_load(&has_rings);
}

static bool is_in_block(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    return cell.span && cell_is_allocated(cell);
}

static bool is_freed(uintptr_t address)
{
    return !is_in_block(address) && !(is_end_of_snug_cell(address) && is_in_block(address - 1));
}

static void drop_entries(struct table *table, bool all)
{
    for (size_t i = 0; i < COUNT_OF(table->slots) && load_relaxed(&table->entries); i++) {
        uint64_t entry = load_relaxed(&table->slots[i]);
        if (entry && (all || is_freed(entry & ADDRESS_MASK)) &&
            atomic_compare_exchange_strong(&table->slots[i], &entry, 0))
            atomic_fetch_sub(&table->entries, 1);
    }
}

static void add_held(const char *digits, unsigned base)
{
    digits += strspn(digits, " ");
    const uintptr_t address = text_read_number(&digits, base) & ADDRESS_MASK;
    if (heap_has(address))
        range_list_add(&held, range_of(address, 1));
}

/* Lists the numbers that follow `label` in a descriptor's fdinfo, and is true if there were any. */
static bool list_held(pid_t tid, int descriptor, const char *label, unsigned base)
{
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/fdinfo/%d", tid, descriptor);
    struct proc_file file;
    proc_open(&file, path.bytes);
    if (file.descriptor < 0 && file.descriptor != -ENOENT && file.descriptor != -ESRCH)
        reclaiming_stop(EPOLL_UNSEEN);
    bool any = false;
    for (const char *line; (line = proc_next_line(&file));) {
        const char *found = strstr(line, label);
        if (found)
            add_held(found + strlen(label), base);
        any |= found != NULL;
    }
    proc_close(&file);
    return any;
}

/* Each watched descriptor has a line such as "tfd: 5 events: 19 data: 7f3a00001230 pos:0 ...". */
static bool list_epoll_data(pid_t tid, int descriptor)
{
    return list_held(tid, descriptor, " data:", 16);
}

/* Under gVisor every epoll set looks empty. One of our own tells. False if it cannot be made just now. */
static bool check_epoll_shows(void)
{
    static bool shows;
    if (shows)
        return true;
    int ends[2] = {-1, -1};
    kernel_call(SYS_pipe2, ends, O_CLOEXEC);
    const int set = (int)kernel_call(SYS_epoll_create1, EPOLL_CLOEXEC);
    const bool made = kernel_call(SYS_epoll_ctl, set, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){0}) == 0;
    shows = made && list_epoll_data(os_tid(), set);
    os_close(set);
    os_close(ends[0]);
    os_close(ends[1]);
    if (made && !shows)
        reclaiming_stop(EPOLL_UNSEEN);
    return shows;
}

static void inspect_epoll(pid_t tid, int descriptor)
{
    if (!list_epoll_data(tid, descriptor) && !check_epoll_shows())
        held.incomplete = true;
}

/* A registered buffer has a line such as "0: 0x7f3a00001230/4096", and a completion for which the ring had no room one
 * such as "user_data=139887083229744, res=0, flags=0". The kernel leaves them out while the ring is busy. */
static void inspect_ring(pid_t tid, int descriptor)
{
    kernel_roots_note_ring();
    list_held(tid, descriptor, ": 0x", 16);
    list_held(tid, descriptor, "user_data=", 10);
}

/* An exiting thread gives up its memory before its descriptors, so if it still has the one it had the other. */
static bool is_ending(pid_t tid)
{
    uint64_t size;
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/status", tid);
    return !proc_read_number(path.bytes, "VmSize:", &size);
}

/* Our own descriptor table is another, so this looks through a thread of the program. False if that was ending. */
static bool inspect_descriptors(pid_t tid)
{
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/fd", tid);
    struct proc_file folder;
    proc_open(&folder, path.bytes);
    for (int descriptor; proc_next_number(&folder, &descriptor);) {
        struct text name;
        name.length = 0;
        text_add(&name, "%d", descriptor);
        char target[32];
        proc_read_link(folder.descriptor, name.bytes, target, sizeof target);
        if (strcmp(target, "anon_inode:[eventpoll]") == 0)
            inspect_epoll(tid, descriptor);
        else if (strcmp(target, "anon_inode:[io_uring]") == 0)
            inspect_ring(tid, descriptor);
        else if (strcmp(target, "/dev/fuse") == 0 || strcmp(target, "/dev/cuse") == 0)
            reclaiming_stop("the program serves FUSE, whose handles may be pointers that cannot be seen");
    }
    return proc_close(&folder) && !is_ending(tid);
}

static bool inspect_any_table(void)
{
    bool inspected = inspect_descriptors(os_pid());
    FOR_EACH_THREAD(thread)
        if (!inspected && thread_is_mutator(thread))
            inspected = inspect_descriptors(thread->tid);
    return inspected;
}

/* False also where kcmp is refused, which costs only time. */
static bool shares_table(pid_t tid, const pid_t *others, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (kernel_try(SYS_kcmp, tid, others[i], KCMP_FILES) == 0)
            return true;
    return false;
}

/* Goes by the kernel's list, since a thread that we did not start has no record until a pause finds it. */
static bool inspect_every_table(void)
{
    pid_t inspected[REMEMBERED_TABLES];
    size_t count = 0;
    struct proc_file tasks;
    proc_open(&tasks, "/proc/self/task");
    for (pid_t tid; proc_next_number(&tasks, &tid);) {
        if (collector_owns_thread(tid) || shares_table(tid, inspected, count))
            continue;
        if (!inspect_descriptors(tid))
            tasks.failed |= !is_ending(tid);
        else if (count < COUNT_OF(inspected))
            inspected[count++] = tid;
    }
    return proc_close(&tasks) && count;
}

static bool inspect_tables(void)
{
    const bool inspected = !atomic_load(&several_tables) && inspect_any_table();
    /* The thread that was looked through may have left the common table meanwhile. */
    return atomic_load(&several_tables) ? inspect_every_table() : inspected;
}

static void mark_kept_spans(void)
{
    if (!atomic_load(&overflowed))
        return;
    FOR_EACH_SPAN(span)
        for (size_t index = 0; atomic_load(&span->kept) && index < span->cells; index++)
            marker_mark(markers_leader(), cell_range((struct cell){span, index}).start);
}

bool kernel_roots_begin(void)
{
    drop_entries(&pinned, false);
    drop_entries(&noted, true);
    atomic_store(&noting, true);
    range_list_clear(&held);
    return inspect_tables() && !held.incomplete && reclaiming_is_on();
}

void kernel_roots_mark(void)
{
    mark_kept_spans();
    FOR_EACH_RANGE(bytes, &held)
        for (uintptr_t address = bytes->start; address < bytes->end; address++)
            marker_mark(markers_leader(), address);
}

void kernel_roots_catch_up(void)
{
    if (atomic_exchange(&newly_kept, false))
        mark_kept_spans();
}

void kernel_roots_end(void)
{
    atomic_store(&noting, false);
}
