/* A buffer that the kernel takes without reading it is not read by the library either, and others cost no call. */
#include "hazard.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/uio.h>

static int sink, ends[2];

static void prepare(void)
{
    free(malloc(1));
    must((sink = open("/dev/null", O_WRONLY)) >= 0 && pipe(ends) == 0);
}

static void discard(void *buffer, size_t bytes, const char *what)
{
    struct iovec parts[] = {{"12345678", 8}, {buffer, bytes}};
    FILE *stream = fdopen(dup(sink), "w");
    setvbuf(stream, NULL, _IONBF, 0);
    bool taken = true;
    /* More than once, since pages are remembered. */
    for (int i = 0; i < 4; i++)
        taken &= write(sink, buffer, bytes) == bytes && syscall(SYS_write, sink, buffer, bytes) == bytes &&
                 writev(sink, parts, 2) == bytes + 8 && pwritev2(sink, parts, 2, -1, 0) == bytes + 8 &&
                 fwrite(buffer, 1, bytes, stream) == bytes;
    ok(taken, "/dev/null takes %s", what);
    fclose(stream);
}

static void unreadable(void)
{
    prepare();
    char *pages = map_private(3 * PAGE);
    must(write(ends[1], pages, 3 * PAGE) == 3 * PAGE);
    must(mprotect(pages + PAGE, PAGE, PROT_NONE) == 0);
    discard(pages + PAGE, PAGE, "a protected page");
    discard(pages + PAGE - 50, 100, "a buffer that runs into one");
    must(munmap(pages + 2 * PAGE, PAGE) == 0);
    discard(pages + 2 * PAGE, 100, "an unmapped page");
    discard(NULL, 100, "a null pointer");
    discard(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, temporary_file(0), 0), 100, "a page past the end of a file");
    char *block = valloc(PAGE);
    must(mprotect(block, PAGE, PROT_NONE) == 0);
    discard(block, PAGE, "a protected block");
}

static void send_from_mapping(void)
{
    void **page = map_private(PAGE);
    *page = canary("written from a new page");
    must(write(ends[1], page, 8) == 8);
    *page = canary("written from a known page");
    must(write(ends[1], page, 8) == 8);
    *page = NULL;
}

static void still_pinned(void)
{
    prepare();
    hide(send_from_mapping);
    leak_and_check();
}

static void allow_only_writes(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(code), code};
    must(raw_syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0, 0) == 0);
    must(raw_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, (long)&program, 0, 0, 0) == 0);
}

static void write_ordinarily(void)
{
    static _Alignas(128) char global[100];
    char local[100] = "", *block = calloc(1, 100), *mapped = map_private(PAGE);
    int file = temporary_file(0);
    must(write(file, global, 100) == 100 && write(ends[1], mapped, 100) == 100);
    allow_only_writes();
    const char *buffers[] = {global, local, block, mapped};
    for (size_t i = 0; i < COUNT(buffers); i++)
        must(write(sink, buffers[i], 100) + write(file, buffers[i], 100) + write(ends[1], buffers[i], 100) == 300);
}

static void no_calls(void)
{
    prepare();
    is(in_child(write_ordinarily).status, 0, "a write from the stack, a block or a known page makes no other call");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"unreadable", unreadable}, {"still-pinned", still_pinned}, {"no-calls", no_calls}};
    return run_cases(argv, cases, COUNT(cases));
}
