#include "core/os/tracking.h"

#include "core/os/pages.h"
#include "core/os/vetting.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

/* From Linux 6.7's header. */
#define USER_MODE_ONLY 1
#define FEATURE_WP_UNPOPULATED (1 << 13)
#define FEATURE_WP_ASYNC (1 << 15)

#define SLICE_BYTES (8 * MIB)
#define SPLIT_POLL (10 * MICROSECOND)

/* Either side announces itself and then looks at the other. Both name their process, since a fork may copy them. */
static struct {
    _Atomic pid_t splitting;
    _Atomic pid_t tracking;   /* from the first change of a mapping until the tracker is closed */
    _Atomic uint64_t holders; /* the process in the high half, and a count of its threads in the low */
    _Atomic bool used;
} gate;

static uint32_t holders_in(uint64_t holders, pid_t pid)
{
    return holders >> 32 == (uint64_t)pid ? (uint32_t)holders : 0;
}

static bool try_hold(pid_t pid)
{
    if (atomic_load(&gate.splitting) == pid)
        return false;
    uint64_t seen = atomic_load(&gate.holders);
    while (!atomic_compare_exchange_weak(&gate.holders, &seen, (uint64_t)pid << 32 | (holders_in(seen, pid) + 1))) {
    }
    if (atomic_load(&gate.splitting) != pid)
        return true;
    tracking_carry_on();
    return false;
}

void tracking_hold_still(void)
{
    for (const pid_t pid = os_pid(); !try_hold(pid);)
        os_sleep(SPLIT_POLL);
}

bool tracking_hold_off(void)
{
    const pid_t pid = os_pid();
    if (!try_hold(pid))
        return false;
    if (atomic_load(&gate.tracking) != pid)
        return true;
    tracking_carry_on();
    return false;
}

void tracking_carry_on(void)
{
    atomic_fetch_sub(&gate.holders, 1);
}

bool tracking_was_used(void)
{
    return atomic_load(&gate.used);
}

static int change_mappings(int tracker, unsigned long command, const void *request)
{
    const pid_t pid = os_pid();
    atomic_store(&gate.splitting, pid);
    while (holders_in(atomic_load(&gate.holders), pid))
        os_sleep(SPLIT_POLL);
    atomic_store(&gate.used, true);
    atomic_store(&gate.tracking, pid);
    const int result = (int)kernel_call(SYS_ioctl, tracker, command, request);
    atomic_store(&gate.splitting, 0);
    return result;
}

static int open_with(uint64_t features)
{
    const int tracker = (int)kernel_try(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);
    struct uffdio_api api = {.api = UFFD_API, .features = features};
    const int result = tracker < 0 ? tracker : (int)kernel_call(SYS_ioctl, tracker, UFFDIO_API, &api);
    if (result == 0)
        return tracker;
    os_close(tracker);
    return result;
}

int tracking_open(void)
{
    return open_with(FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC);
}

void tracking_close(int tracker)
{
    os_close(tracker);
    atomic_store(&gate.tracking, 0);
}

int tracking_add(int tracker, struct range range)
{
    struct uffdio_register request = {.range = {range.start, range_bytes(range)}, .mode = UFFDIO_REGISTER_MODE_WP};
    return change_mappings(tracker, UFFDIO_REGISTER, &request);
}

bool tracking_disarm(int tracker, struct range range)
{
    const struct uffdio_writeprotect request = {.range = {range.start, range_bytes(range)}};
    return kernel_call(SYS_ioctl, tracker, UFFDIO_WRITEPROTECT, &request) == 0;
}

void tracking_remove(int tracker, struct range range)
{
    for (uintptr_t at = range.start, end; at < range.end; at = end) {
        end = min_of(align_down(at, SLICE_BYTES) + SLICE_BYTES, range.end);
        const struct uffdio_range slice = {at, end - at};
        change_mappings(tracker, UFFDIO_UNREGISTER, &slice);
    }
}

static bool find_in_slice(int tester, struct range pages, struct range_visitor *visitor)
{
    const size_t bytes = range_bytes(pages);
    const long twin = kernel_call(SYS_mremap, pages.start, 0, bytes, MREMAP_MAYMOVE);
    if (twin < 0)
        return false;
    struct uffdio_register request = {.range = {(uintptr_t)twin, bytes}, .mode = UFFDIO_REGISTER_MODE_MISSING};
    const bool ready = kernel_call(SYS_madvise, twin, bytes, MADV_DONTFORK) == 0 &&
                       kernel_call(SYS_mprotect, twin, bytes, PROT_READ) == 0 &&
                       kernel_call(SYS_ioctl, tester, UFFDIO_REGISTER, &request) == 0;
    for (size_t offset = 0; ready && offset < bytes; offset += PAGE_BYTES)
        if (pages_can_read((uintptr_t)twin + offset))
            visitor->visit(visitor, range_of(pages.start + offset, PAGE_BYTES));
    kernel_call(SYS_munmap, twin, bytes);
    return ready;
}

bool tracking_find_data(struct range pages, struct range_visitor *visitor)
{
    const int tester = open_with(UFFD_FEATURE_SIGBUS);
    bool found = tester >= 0;
    for (uintptr_t at = pages.start; found && at < pages.end; at += SLICE_BYTES)
        found = find_in_slice(tester, range_clip(range_of(at, SLICE_BYTES), pages), visitor);
    os_close(tester);
    return found;
}
