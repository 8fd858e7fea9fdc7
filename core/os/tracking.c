#include "core/os/tracking.h"

#include "core/os/vetting.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

/* From Linux 6.7's header. */
#define USER_MODE_ONLY 1
#define FEATURE_WP_UNPOPULATED (1 << 13)
#define FEATURE_WP_ASYNC (1 << 15)

#define SLICE_BYTES (8 * MIB)

int tracking_open(void)
{
    const int tracker = (int)kernel_try(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);
    struct uffdio_api api = {.api = UFFD_API, .features = FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC};
    const int result = tracker < 0 ? tracker : (int)kernel_call(SYS_ioctl, tracker, UFFDIO_API, &api);
    if (result == 0)
        return tracker;
    os_close(tracker);
    return result;
}

int tracking_add(int tracker, struct range range)
{
    struct uffdio_register request = {.range = {range.start, range_bytes(range)}, .mode = UFFDIO_REGISTER_MODE_WP};
    return (int)kernel_call(SYS_ioctl, tracker, UFFDIO_REGISTER, &request);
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
        kernel_call(SYS_ioctl, tracker, UFFDIO_UNREGISTER, &slice);
    }
}
