#include "core/cycle/backend_fork.h"

#include "core/heap/huge_pages.h"
#include "core/os/self.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"
#include "core/trace/verify.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>

#define MOST_EXCLUDED 256
#define INTERRUPT_POLL_MS 2

static struct {
    struct plan plan;
    pid_t child;
    int pipe[2];
    bool heard_out; /* the child has sent all that it will */
} snapshot;

static struct {
    _Atomic size_t count;
    struct range ranges[MOST_EXCLUDED];
} excluded;

/* The last packet has no word, and tells whether the marks were verified. */
struct packet {
    struct cell_bits *word;
    uint64_t marks;
};
/* A write of this size is atomic, so a read never ends inside a packet. */
#define PACKETS_AT_ONCE (PIPE_BUF / sizeof(struct packet))

void fork_backend_exclude(struct range range)
{
    const bool in_heap = ranges_overlap(range, heap_territory());
    for (size_t i = 0; !in_heap && i < min_of(atomic_load(&excluded.count), MOST_EXCLUDED); i++)
        if (excluded.ranges[i].start == range.start && excluded.ranges[i].end == range.end)
            return;
    const size_t index = in_heap ? MOST_EXCLUDED : atomic_fetch_add(&excluded.count, 1);
    if (index < MOST_EXCLUDED)
        excluded.ranges[index] = range;
    else
        atomic_store(&excluded.count, MOST_EXCLUDED + 1);
}

bool fork_backend_excludes(struct range range)
{
    for (size_t i = 0; i < min_of(atomic_load(&excluded.count), MOST_EXCLUDED); i++)
        if (ranges_overlap(excluded.ranges[i], range))
            return true;
    return false;
}

static bool send_packets(const struct packet *packets, size_t count)
{
    return kernel_call(SYS_write, snapshot.pipe[1], packets, count * sizeof *packets) ==
           (long)(count * sizeof *packets);
}

static bool send_marks(struct plan plan, bool verified)
{
    struct packet packets[PACKETS_AT_ONCE];
    size_t count = 0;
    FOR_EACH_SPAN(span)
        for (size_t i = 0; space_tracing(span->space) != TRACE_ROOT && i < span->words; i++) {
            packets[count] = (struct packet){&span->bits[i], load_relaxed(&span->bits[i].mark)};
            const uint64_t news = packets[count].marks & (plan.sieves ? sift_candidates(span, i) : UINT64_MAX);
            if (news && ++count == PACKETS_AT_ONCE && !send_packets(packets, count))
                return false;
            count %= PACKETS_AT_ONCE;
        }
    packets[count] = (struct packet){NULL, verified};
    return send_packets(packets, count + 1);
}

/* If the program writes to such a page while a snapshot shares it, and the pool has none for a copy, the kernel takes
 * the page from the snapshot, or kills the program if it has no reservation. */
static bool has_private_hugetlb(void)
{
    FOR_EACH_MAPPING(mapping)
        if (mapping->kind == MAPPING_PRIVATE && mapping_is_hugetlb(mapping))
            return true;
    return false;
}

static bool mark_snapshot(struct plan plan)
{
    markers_forget();
    /* The inherited ones still describe the parent. */
    page_files_close(pages_files());
    pages_use(page_files_open());
    if (!roots_survey() || has_private_hugetlb())
        return false;
    FOR_EACH_MAPPING(mapping)
        if (!mapping->readable && mapping->kind == MAPPING_PRIVATE && !pages_can_force() &&
            kernel_call(SYS_mprotect, mapping->range.start, range_bytes(mapping->range), PROT_READ) != 0)
            return false;
    struct reader *reader = reader_begin();
    roots_push_cells(plan);
    const bool complete = roots_read_private(reader);
    reader_flush(reader);
    return complete && markers_drain() && send_marks(plan, verify_marks(plan, VERIFY_SNAPSHOT));
}

static bool begin(struct plan plan)
{
    if (!plan_only_releases(plan))
        for (huge_pages_begin(); !collector_is_interrupted() && huge_pages_join_next();)
            heap_warm();
    snapshot.plan = plan;
    snapshot.child = 0;
    snapshot.heard_out = false;
    snapshot.pipe[0] = snapshot.pipe[1] = -1;
    return kernel_call(SYS_pipe2, snapshot.pipe, O_CLOEXEC) == 0;
}

static const char *snapshot_obstacle(void)
{
    if (atomic_load(&excluded.count) > MOST_EXCLUDED)
        return "the program keeps memory out of child processes";
    if (kernel_roots_have_rings() && !self_fork_spares_transfers())
        return "a snapshot could lose the program's reads in flight";
    return has_private_hugetlb() ? "the program has private hugetlb memory, which a snapshot cannot share" : NULL;
}

static bool read_what_a_snapshot_lacks(void)
{
    const size_t count = atomic_load(&excluded.count);
    if ((count || mappings_lack_a_shared_one()) && !roots_list_mappings())
        return false;
    const char *obstacle = snapshot_obstacle();
    if (obstacle)
        backend_rule_out(BACKEND_FORK, obstacle);
    if (obstacle || !roots_are_readable(true))
        return false;
    struct reader *reader = reader_begin();
    bool complete = roots_read_shared(reader);
    for (size_t i = 0; i < count; i++)
        complete &= roots_read_private_within(reader, excluded.ranges[i]);
    reader_flush(reader);
    return complete;
}

static bool take_snapshot(struct plan plan)
{
    if (!pause_make_firm())
        return true;
    roots_close_threads();
    if (!read_what_a_snapshot_lacks())
        return false;
    snapshot.child = task_snapshot();
    if (snapshot.child == 0)
        task_exit_process(!mark_snapshot(plan));
    if (snapshot.child < 0)
        backend_rule_out(BACKEND_FORK, "the kernel refuses to make a snapshot process");
    return snapshot.child > 0;
}

static bool receive_marks(void)
{
    os_close(snapshot.pipe[1]);
    snapshot.pipe[1] = -1;
    while (!collector_is_interrupted()) {
        struct pollfd input = {snapshot.pipe[0], POLLIN, 0};
        if (kernel_call(SYS_poll, &input, 1, INTERRUPT_POLL_MS) <= 0)
            continue;
        struct packet packets[4 * PACKETS_AT_ONCE];
        const long bytes = kernel_call(SYS_read, snapshot.pipe[0], packets, sizeof packets);
        if ((snapshot.heard_out = bytes <= 0))
            break;
        for (const struct packet *packet = packets; packet < packets + (size_t)bytes / sizeof *packet; packet++) {
            if (!packet->word) {
                stat_add(&stats.verified_cycles, packet->marks);
                return snapshot.heard_out = true;
            }
            store_relaxed(&packet->word->mark, packet->marks);
        }
    }
    return false;
}

static void end(void)
{
    os_close(snapshot.pipe[0]);
    os_close(snapshot.pipe[1]);
    if (snapshot.child <= 0)
        return;
    if (!snapshot.heard_out || collector_is_interrupted())
        kernel_call(SYS_kill, snapshot.child, SIGKILL);
    if (task_reap_snapshot(snapshot.child) == SIGABRT)
        task_abort();
    /* The small pages would each fault once more, though they are no longer shared. */
    if (!plan_only_releases(snapshot.plan))
        huge_pages_begin();
}

const struct backend fork_backend = {
    .kind = BACKEND_FORK, .begin = begin, .close = take_snapshot, .conclude = receive_marks, .end = end};
