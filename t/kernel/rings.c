/* By default io_uring and kernel AIO do not stop reclaiming, and what their rings and the shims show is kept.
 * The canaries come from the very call that leaks, once that has been convicted. */
#include "hazard.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/uio.h>

enum { BYTES = 1000, LEAK_BYTE = 0x11, MOST_KEPT = 64, EACH = 8, ENTRIES = 64, SECTOR = 512 };

static struct {
    int file;
    char *queues;
    struct io_uring_sqe *entries;
    struct io_uring_params layout;
} ring;

static aio_context_t context;
static int silent_pipe[2];

/* Each block that is handed over, and a witness beside it, has its own address inverted in its first word. */
static uintptr_t kept[MOST_KEPT], witnesses[MOST_KEPT];
static size_t kept_count, wanted;
static void (*hand_over)(void *block);

static size_t count_intact(const uintptr_t *blocks)
{
    size_t intact = 0;
    for (size_t i = 0; i < kept_count; i++)
        intact += *(const uintptr_t *)~blocks[i] == blocks[i];
    return intact;
}

__attribute__((noinline)) static void leak_some(void)
{
    for (int i = 0; i < 4096; i++) {
        uintptr_t *block = memset(malloc(BYTES), LEAK_BYTE, BYTES);
        if (kept_count == wanted || i < 1024)
            continue;
        *block = disguised(block);
        if (i % 2) {
            kept[kept_count++] = *block;
            hand_over(block);
        } else {
            witnesses[kept_count] = *block;
        }
    }
}

/* One call stack for all: leaks until the site is convicted, hands `count` blocks over, and leaks on. */
static void leak_around(void (*give)(void *block), size_t count)
{
    hand_over = give;
    const uint64_t before = rtgc_stat("reclaimed_bytes");
    for (volatile int rounds = 0, left = 64; left && rounds < 512; rounds++) {
        if (rtgc_stat("reclaimed_bytes") > before + 16 * MIB)
            wanted = count, left--;
        hide(leak_some);
    }
}

static void check(void (*give)(void *block), size_t count, const char *where)
{
    leak_around(give, count);
    ok(peak_resident_bytes() < 384 * MIB && !*rtgc_stat_text("stopped_reason"), "the leak is reclaimed");
    ok(kept_count == count && 2 * count_intact(witnesses) <= count, "witnesses are destroyed (%zu stay)",
       count_intact(witnesses));
    ok(count_intact(kept) == count, "blocks are kept %s (%zu of %zu)", where, count_intact(kept), count);
}

static unsigned *word_at(unsigned offset)
{
    return (unsigned *)(ring.queues + offset);
}

/* With no shim, as liburing does it. */
static bool open_ring(unsigned flags)
{
    ring.layout = (struct io_uring_params){.flags = flags};
    if ((ring.file = raw_syscall(SYS_io_uring_setup, ENTRIES, (long)&ring.layout, 0, 0, 0, 0)) < 0)
        return skip("io_uring"), false;
    const int access = PROT_READ | PROT_WRITE;
    ring.queues = (char *)raw_syscall(SYS_mmap, 0, PAGE, access, MAP_SHARED, ring.file, IORING_OFF_SQ_RING);
    ring.entries = (void *)raw_syscall(SYS_mmap, 0, PAGE, access, MAP_SHARED, ring.file, IORING_OFF_SQES);
    for (unsigned i = 0; i < ENTRIES; i++)
        word_at(ring.layout.sq_off.array)[i] = i;
    return true;
}

/* The entry is wiped once the kernel has taken it. */
static void submit(struct io_uring_sqe request)
{
    unsigned *tail = word_at(ring.layout.sq_off.tail);
    struct io_uring_sqe *entry = &ring.entries[*tail % ENTRIES];
    *entry = request;
    __atomic_store_n(tail, *tail + 1, __ATOMIC_RELEASE);
    while (__atomic_load_n(word_at(ring.layout.sq_off.head), __ATOMIC_ACQUIRE) != *tail)
        must(syscall(SYS_io_uring_enter, ring.file, 1, 0, IORING_ENTER_SQ_WAKEUP, NULL, 0) >= 0);
    memset(entry, 0, sizeof *entry);
}

static void leave_in_queue(void *block)
{
    ring.entries[kept_count].user_data = (uintptr_t)block;
}

/* On one of the kernel's worker threads. */
static void complete(void *block)
{
    submit((struct io_uring_sqe){.opcode = IORING_OP_NOP, .flags = IOSQE_ASYNC, .user_data = (uintptr_t)block});
}

static void submission_queue(void)
{
    if (open_ring(0))
        check(leave_in_queue, EACH, "in the submission queue");
}

static void completion_queue(void)
{
    if (open_ring(0))
        check(complete, EACH, "in the completion queue, beside worker threads");
}

static void polled_queue(void)
{
    if (open_ring(IORING_SETUP_SQPOLL))
        check(complete, EACH, "beside a polling thread");
}

static void overflow(void)
{
    if (!open_ring(0))
        return;
    for (unsigned i = 0; i < ring.layout.cq_entries; i++)
        submit((struct io_uring_sqe){.opcode = IORING_OP_NOP});
    check(complete, EACH, "when the completion queue has overflowed");
}

static void register_unseen(void *block)
{
    must(open_ring(0) && raw_syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_BUFFERS,
                                     (long)&(struct iovec){block, BYTES}, 1, 0, 0) == 0);
}

/* With no descriptor left, /proc has nothing to show. */
static void register_by_libc(void *block)
{
    must(open_ring(0) &&
         syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_BUFFERS, &(struct iovec){block, BYTES}, 1) == 0);
    close(ring.file);
}

static void register_and_take_back(void *block)
{
    must(syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_BUFFERS, &(struct iovec){block, BYTES}, 1) == 0);
    must(syscall(SYS_io_uring_register, ring.file, IORING_UNREGISTER_BUFFERS, NULL, 0) == 0);
}

static void raw_buffers(void)
{
    if (open_ring(0))
        check(register_unseen, EACH, "as buffers that no shim saw registered");
}

static void buffers(void)
{
    if (open_ring(0))
        check(register_by_libc, EACH, "as registered buffers");
}

static void check_released(void (*give)(void *block))
{
    leak_around(give, EACH);
    ok(kept_count == EACH && 2 * count_intact(kept) <= EACH, "what has come back is reclaimed (%zu stay)",
       count_intact(kept));
}

static void unregistered(void)
{
    if (open_ring(0))
        check_released(register_and_take_back);
}

static void *wait_inline(void *submits)
{
    const long result = raw_syscall(SYS_io_uring_enter, ring.file, (long)submits, 1, IORING_ENTER_GETEVENTS, 0, 0);
    return (void *)(long)(result == (long)submits &&
                          __atomic_load_n(word_at(ring.layout.cq_off.tail), __ATOMIC_ACQUIRE));
}

static void check_wait(bool submits)
{
    if (!open_ring(0))
        return;
    must(pipe(silent_pipe) == 0);
    const struct io_uring_sqe request = {.opcode = IORING_OP_POLL_ADD, .fd = silent_pipe[0], .poll_events = POLLIN};
    if (submits) {
        ring.entries[0] = request;
        *word_at(ring.layout.sq_off.tail) = 1;
    } else {
        submit(request);
    }
    void *waited;
    pthread_t waiter = start_thread(wait_inline, (void *)(long)submits);
    leak_around(NULL, 0);
    must(write(silent_pipe[1], "", 1) == 1 && pthread_join(waiter, &waited) == 0);
    ok(waited && rtgc_stat("reclaimed_bytes"), "a wait that no shim sees lasts until its completion");
}

static void waiting(void)
{
    check_wait(false);
}

static void submitting_and_waiting(void)
{
    check_wait(true);
}

static bool open_context(void)
{
    must(pipe(silent_pipe) == 0);
    return syscall(SYS_io_setup, ENTRIES, &context) == 0 || (skip("kernel AIO"), false);
}

static void request(struct iocb control, bool seen)
{
    static struct iocb controls[MOST_KEPT + 1];
    struct iocb *list[] = {&controls[kept_count]};
    *list[0] = control;
    must((seen ? syscall(SYS_io_submit, context, 1, list)
               : raw_syscall(SYS_io_submit, context, 1, (long)list, 0, 0, 0)) == 1);
    memset(list[0], 0, sizeof control);
}

static void await_input(void *block)
{
    request((struct iocb){.aio_lio_opcode = IOCB_CMD_POLL,
                          .aio_fildes = silent_pipe[0],
                          .aio_buf = POLLIN,
                          .aio_data = (uintptr_t)block},
            true);
}

static void complete_unseen(void *block)
{
    request((struct iocb){.aio_lio_opcode = IOCB_CMD_POLL,
                          .aio_fildes = silent_pipe[1],
                          .aio_buf = POLLOUT,
                          .aio_data = (uintptr_t)block},
            false);
}

static void write_out(void *block)
{
    request((struct iocb){.aio_lio_opcode = IOCB_CMD_PWRITE,
                          .aio_fildes = temporary_file(0),
                          .aio_buf = (uintptr_t)block,
                          .aio_nbytes = BYTES},
            true);
}

static void write_and_collect(void *block)
{
    struct io_event event;
    write_out(block);
    must(syscall(SYS_io_getevents, context, 1, 1, &event, NULL) == 1 && event.res == BYTES);
}

static void aio_in_flight(void)
{
    if (!open_context())
        return;
    check(await_input, EACH, "as the data of requests in flight");
    ok(syscall(SYS_io_submit, context, 1, PAGE) == -1 && errno == EFAULT, "a bad list is only an error");
}

static void aio_ring(void)
{
    if (open_context())
        check(complete_unseen, EACH, "in the ring of events");
}

static void aio_buffers(void)
{
    if (open_context())
        check(write_out, EACH, "as buffers until their events are taken");
}

static void aio_collected(void)
{
    if (open_context())
        check_released(write_and_collect);
}

static int direct_file, misreads, reads;

/* The disk fills one sector of a page while the program writes to another, which after a fork would copy the page. */
static void read_beside_writes(void)
{
    static _Alignas(PAGE) volatile char page[PAGE];
    struct io_event event;
    const int sector = reads++ % 64;
    request((struct iocb){.aio_lio_opcode = IOCB_CMD_PREAD,
                          .aio_fildes = direct_file,
                          .aio_buf = (uintptr_t)page,
                          .aio_nbytes = SECTOR,
                          .aio_offset = sector * SECTOR},
            true);
    while (syscall(SYS_io_getevents, context, 0, 1, &event, &(struct timespec){0}) != 1)
        page[PAGE - 1]++;
    misreads += event.res != SECTOR || page[0] != sector;
}

static void *keep_reading(void *done)
{
    while (!*(volatile bool *)done)
        read_beside_writes();
    return NULL;
}

static void direct_reads(void)
{
    char sector[SECTOR];
    direct_file = temporary_file(0);
    for (int i = 0; i < 64; i++)
        must(write(direct_file, memset(sector, i, SECTOR), SECTOR) == SECTOR);
    if (fsync(direct_file) != 0 || fcntl(direct_file, F_SETFL, O_DIRECT) != 0 || !open_context())
        return skip("direct I/O for temporary files");
    read_beside_writes();
    if (misreads)
        return skip("disk with sectors of 512 bytes");
    bool done = false;
    pthread_t reader = start_thread(keep_reading, &done);
    leak_around(NULL, 0);
    done = true;
    join_thread(reader);
    ok(misreads == 0 && rtgc_stat("reclaimed_bytes"), "%d direct reads arrive during %lu cycles on %s", reads,
       rtgc_stat("cycles"), rtgc_stat_text("backend"));
}

static void old_kernel(void)
{
    direct_reads();
    ok(backend_is("stop") && strstr(rtgc_stat_text("backend_reason"), "in flight"), "no snapshot is taken");
}

static void by_default(void)
{
    putenv("RTGC_LEAKS=auto");
    putenv("RTGC_STRESS=1");
}

/* Each ring is charged for the whole of a huge page that its buffer lies in, and an ordinary user may lock only 8 MiB.
 */
static void in_small_pages(void)
{
    by_default();
    must(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
}

static void on_fork(void)
{
    by_default();
    putenv("RTGC_BACKEND=fork");
}

static void on_old_kernel(void)
{
    on_fork();
    must(personality(UNAME26) >= 0);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"submission-queue", submission_queue, by_default},
                                      {"completion-queue", completion_queue, by_default},
                                      {"polled-queue", polled_queue, by_default},
                                      {"overflow", overflow, by_default},
                                      {"buffers", buffers, in_small_pages},
                                      {"raw-buffers", raw_buffers, in_small_pages},
                                      {"unregistered", unregistered, by_default},
                                      {"waiting", waiting, by_default},
                                      {"submitting-and-waiting", submitting_and_waiting, by_default},
                                      {"aio-in-flight", aio_in_flight, by_default},
                                      {"aio-ring", aio_ring, by_default},
                                      {"aio-buffers", aio_buffers, by_default},
                                      {"aio-collected", aio_collected, by_default},
                                      {"direct-reads", direct_reads, on_fork},
                                      {"old-kernel", old_kernel, on_old_kernel}};
    return run_cases(argv, cases, COUNT(cases));
}
