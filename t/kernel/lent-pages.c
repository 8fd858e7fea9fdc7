/* A block stays while a pipe refers to its pages. */
#include "hazard.h"

#include <fcntl.h>
#include <sys/uio.h>

enum { PART = 100, PARTS = 4 };

static int ends[2];

/* From the middle, since a canary starts with a pointer that would be pinned as data. */
static struct iovec part_of(void *block)
{
    return (struct iovec){(char *)block + PART, PART};
}

static void lend(void)
{
    struct iovec parts[] = {part_of(canary("spliced")), {NULL, 0}, part_of(canary("in a later part"))};
    must(vmsplice(ends[1], parts, COUNT(parts), 0) == 2 * PART);
    parts[0] = part_of(canary("spliced through syscall()"));
    must(syscall(SYS_vmsplice, ends[1], parts, 1, 0) == PART);
    parts[0] = part_of(canary_from(malloc(MIB), MIB, "large"));
    must(vmsplice(ends[1], parts, 1, 0) == PART);
}

/* 512 MiB of blocks that were only copied into, which must not be kept. */
static void copy_out(void)
{
    int other[2];
    must(pipe(other) == 0);
    for (int i = 0; i < 4096; i++) {
        struct iovec part = {memset(malloc(128 * KIB), 1, 128 * KIB), 1};
        must(write(other[1], "", 1) == 1 && vmsplice(other[0], &part, 1, 0) == 1);
    }
}

int main(void)
{
    must(pipe(ends) == 0);
    hide(lend);
    hide(copy_out);
    leak_and_check();
    unsigned char data[PARTS * PART];
    ok(read(ends[0], data, sizeof data) == sizeof data && filled_with(data, 0xc5, sizeof data),
       "the pipe gives what was put in");
    return done_testing();
}
