/* A pinned block is not used again once it is freed, and is otherwise like any other. */
#include "support.h"

#include "core/heap/tags.h"

#include <signal.h>
#include <sys/wait.h>

enum { BYTES = 200 };

static char *pinned_block(void)
{
    tags_init(TAG_EVERYTHING);
    for (;;) {
        char *block = memset(malloc(BYTES), 'x', BYTES);
        const struct cell cell = cell_known_at((uintptr_t)block);
        struct tag_word *tags = span_tags(cell.span, cell.index / 64);
        if (!tags)
            continue;
        tags->pinned |= cell_bit(cell);
        span_watch(cell.span, true);
        return block;
    }
}

static void free_twice(void)
{
    char *volatile block = pinned_block();
    free(block);
    free(block); // NOLINT(clang-analyzer-unix.Malloc)
}

int main(void)
{
    char *volatile block = pinned_block();
    free(block);
    bool reused = false;
    for (int i = 0; i < 10000; i++)
        reused |= malloc(BYTES) == block;
    ok(!reused, "its cell is withheld");
    ok(filled_with(block, 'x', BYTES), "and free has not written to it"); // NOLINT(clang-analyzer-unix.Malloc)
    const struct outcome outcome = in_child(free_twice);
    ok(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT && strstr(outcome.errors, "double free"),
       "a second free is caught");
    return done_testing();
}
