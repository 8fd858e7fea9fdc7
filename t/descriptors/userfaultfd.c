/* The program may use userfaultfd itself. The collector neither takes its ranges nor causes it faults to serve. */
#include "hazard.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <sys/ioctl.h>

#define BYTES (16 * PAGE)

static int faults, refusals, rounds;
static void **range;

static bool watch(void *start)
{
    struct uffdio_register request = {{(uintptr_t)start, BYTES}, UFFDIO_REGISTER_MODE_MISSING};
    return ioctl(faults, UFFDIO_REGISTER, &request) == 0;
}

static void hide_in_range(void)
{
    range[0] = canary("in a range that the program's userfaultfd watches");
}

static void watch_again(void)
{
    static void *other;
    other = other ?: memset(map_private(BYTES), 1, BYTES);
    refusals += !watch(other);
    ioctl(faults, UFFDIO_UNREGISTER, &(struct uffdio_range){(uintptr_t)other, BYTES});
    rounds++;
    sleep_us(5000);
}

int main(void)
{
    range = map_private(BYTES);
    hide(hide_in_range);
    warm_up();
    faults = syscall(SYS_userfaultfd, O_NONBLOCK | UFFD_USER_MODE_ONLY);
    if (faults < 0) {
        skip("userfaultfd");
        return done_testing();
    }
    must(ioctl(faults, UFFDIO_API, &(struct uffdio_api){UFFD_API}) == 0);
    ok(watch(range), "the program registers memory that the collector has tracked");
    meanwhile(watch_again);
    leak_and_check();
    ok(refusals == 0, "and does so %d times more during cycles", rounds);
    is(poll(&(struct pollfd){faults, POLLIN}, 1, 0), 0, "no fault waits to be served");

    static char source[PAGE] = "served";
    struct uffdio_copy copy = {(uintptr_t)range + PAGE, (uintptr_t)source, PAGE};
    ok(ioctl(faults, UFFDIO_COPY, &copy) == 0 && !strcmp((char *)range + PAGE, source),
       "even the page next to a written one is still missing");
    return done_testing();
}
