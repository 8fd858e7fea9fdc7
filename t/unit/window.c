/* The heap's prefix is not one that pointers to the libraries, the executable or the stack show at an odd offset. */
#include "tap.h"

#include "core/os/memory.h"

#include <sys/wait.h>

enum { PROCESSES = 300 };

static bool shows_prefix(const void *pointer)
{
    return ((uintptr_t)pointer >> 24 & 0x7f) == window.prefix || ((uintptr_t)pointer >> 32 & 0x7f) == window.prefix;
}

/* The kernel lays out each new process at random. Left to chance, about one in thirty would have such a prefix. */
int main(int argc, char **argv)
{
    if (argc > 1)
        return shows_prefix(&window) || shows_prefix(&argc);
    size_t mistakable = 0;
    for (int i = 0; i < PROCESSES; i++) {
        const pid_t child = fork();
        if (child == 0) {
            execl("/proc/self/exe", argv[0], "child", NULL);
            _exit(1);
        }
        int status = 1;
        waitpid(child, &status, 0);
        mistakable += status != 0;
    }
    is(mistakable, 0, "no process has a prefix that its ordinary pointers show");
    ok((uint32_t)window.heap >= 512 * MIB, "a small number in the low half of a stale pointer is below the heap");
    return done_testing();
}
