/* Misuse of an arena aborts with a message. */
#include "support.h"

#include <signal.h>
#include <sys/wait.h>

static char buffer[4096], other_buffer[4096], bytes[64];
static rtgc_arena *arena;
static rtgc_arena_ref root;

static void load_past_end(void)
{
    rtgc_arena_load(arena, root, 2);
}

static void store_past_end(void)
{
    rtgc_arena_store(arena, root, SIZE_MAX, NULL);
}

static void read_past_end(void)
{
    rtgc_arena_read(arena, root, 8, bytes, 3);
}

static void write_wrapping(void)
{
    rtgc_arena_write(arena, root, 2, bytes, SIZE_MAX);
}

static void null_object(void)
{
    rtgc_arena_data(arena, NULL);
}

static void foreign_value(void)
{
    rtgc_arena_store(arena, root, 0, rtgc_arena_new(rtgc_arena_create(other_buffer, sizeof other_buffer), 0, 0));
}

static void stale_root(void)
{
    rtgc_arena_ref kept = root;
    rtgc_arena_step(arena, 1);
    root = kept;
    rtgc_arena_collect(arena);
}

static void aborts(void (*misuse)(void), const char *message)
{
    struct outcome outcome = in_child(misuse);
    if (!ok(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT && strstr(outcome.errors, message),
            "aborts with \"%s\"", message))
        fprintf(stderr, "# status %#x, message: %s\n", outcome.status, outcome.errors);
}

int main(void)
{
    arena = rtgc_arena_create(buffer, sizeof buffer);
    rtgc_arena_root_add(arena, &root);
    root = rtgc_arena_new(arena, 2, 10);
    aborts(load_past_end, "index 2 is out of range: the object has 2");
    aborts(store_past_end, "index 18446744073709551615 is out of range");
    aborts(read_past_end, "offset 10 is out of range: the object has 10");
    aborts(write_wrapping, "offset 10 is out of range");
    aborts(null_object, "reference is null");
    aborts(foreign_value, "from another arena");
    aborts(stale_root, "kept outside a root");
    return done_testing();
}
