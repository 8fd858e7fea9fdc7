#include "preload/command/base/basics.h"

#include "core/os/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Far from where the kernel puts anything, and from the heap of a library that has been preloaded into the command. */
#define TABLES_START (2048 * GIB)
#define TABLES_BYTES (64 * GIB)

struct piece {
    struct piece *older;
    max_align_t bytes[];
};

static struct piece *newest_piece;

static __attribute__((format(printf, 1, 0))) void say_list(const char *format, va_list arguments)
{
    fflush(stdout);
    fputs("rtgc: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    fflush(stderr);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_list(format, arguments);
    va_end(arguments);
}

void fail(enum exit_status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_list(format, arguments);
    va_end(arguments);
    exit((int)status);
}

void tables_prepare(void)
{
    store_relaxed(&window.uncut, TABLES_START);
    window.heap = TABLES_START + TABLES_BYTES;
}

void *take_memory(size_t bytes)
{
    struct piece *piece = calloc(1, sizeof *piece + bytes);
    if (!piece)
        fail(STATUS_FAILED, "out of memory");
    piece->older = newest_piece;
    newest_piece = piece;
    return piece->bytes;
}

char *format_string(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    const size_t bytes = length > 0 ? (size_t)length + 1 : 1;
    char *string = take_memory(bytes);
    va_start(arguments, format);
    vsnprintf(string, bytes, format, arguments);
    va_end(arguments);
    return string;
}

void forget_everything(void)
{
    while (newest_piece) {
        struct piece *older = newest_piece->older;
        free(newest_piece);
        newest_piece = older;
    }
}

/* A list has room up to the next power of two. */
void *list_make_room(void *items, size_t count, size_t item_bytes)
{
    if (items && count & (count - 1))
        return items;
    void *larger = take_memory(max_of(2 * count, 1) * item_bytes);
    return items ? memcpy(larger, items, count * item_bytes) : larger;
}

const char *file_name_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}
