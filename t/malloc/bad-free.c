/* A free of something that is no block, or an immediate double free, aborts with a clear message. */
#include "support.h"

#include <signal.h>
#include <sys/wait.h>

static size_t size;
static void *volatile pointer;

static void twice(void)
{
    pointer = malloc(size);
    free(pointer);
    free(pointer);
}

static void *free_twice(void *unused)
{
    free(pointer);
    free(pointer);
    return unused;
}

static void twice_from_another_thread(void)
{
    pointer = malloc(size);
    join_thread(start_thread(free_twice, NULL));
}

static void *free_once(void *unused)
{
    free(pointer);
    return unused;
}

static void here_then_in_another_thread(void)
{
    pointer = malloc(size);
    free(pointer);
    join_thread(start_thread(free_once, NULL));
}

static void interior(void)
{
    pointer = (char *)malloc(size) + 16;
    free(pointer);
}

static void misaligned(void)
{
    pointer = (char *)malloc(size) + 1;
    free(pointer);
}

static void realloc_interior(void)
{
    pointer = (char *)malloc(size) + 16;
    pointer = realloc(pointer, 2 * size);
}

static void free_pointer(void)
{
    free(pointer);
}

static void realloc_pointer(void)
{
    pointer = realloc(pointer, 10);
}

static void aborts(void (*run)(void), const char *word, const char *what)
{
    struct outcome outcome = in_child(run);
    if (!ok(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT && strstr(outcome.errors, "rtgc") &&
                strstr(outcome.errors, word) && strstr(outcome.errors, "0x"),
            "%s aborts and names the address (%zu bytes)", what, size))
        fprintf(stderr, "# expected SIGABRT and \"%s\"; got status %#x and \"%s\"\n", word, outcome.status,
                outcome.errors);
}

int main(void)
{
    const size_t sizes[] = {40, 3000, 40 * KIB, 3 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size = sizes[i];
        aborts(twice, "free", "a double free");
        aborts(twice_from_another_thread, "free", "a double free by another thread");
        aborts(here_then_in_another_thread, "free", "a free by each of two threads");
        aborts(interior, "free", "a free of the inside of a block");
        aborts(misaligned, "free", "a free of a misaligned address");
        aborts(realloc_interior, "", "a realloc of the inside of a block");
    }
    size = 40;
    aborts(twice, "double free", "a double free, by that name,");

    static _Alignas(16) char global[64];
    _Alignas(16) char local[64];
    void *strangers[] = {global, local, map_private(PAGE), (void *)16, (char *)malloc(1) + 64 * GIB, (void *)-16};
    const char *names[] = {"a global", "a local", "a mapping", "a small number", "unused heap", "a kernel address"};
    size = 0;
    for (size_t i = 0; i < COUNT(strangers); i++) {
        pointer = strangers[i];
        aborts(free_pointer, "free", names[i]);
        aborts(realloc_pointer, "", names[i]);
    }
    return done_testing();
}
