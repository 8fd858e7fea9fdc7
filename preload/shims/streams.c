/* Makes a thread dormant while stdio reads or writes its descriptor.
 *
 * glibc calls its own read and write directly, so no shim sees them, and getc and its kin may allocate or run the
 * program's code. But a file's stream goes through a table of functions, and two of those only make the system calls.
 */
#include "preload/shims/shim.h"

/* In glibc's struct _IO_jump_t, whose layout is part of its ABI. */
enum { READ_SLOT = 14, WRITE_SLOT = 15 };

static long read_stream(long stream, long buffer, long bytes)
{
    return thread_call_dormant(stream, buffer, bytes, 0, 0, 0, NEXT_WORDS(_IO_file_read));
}

static long write_stream(long stream, long buffer, long bytes)
{
    return thread_call_dormant(stream, buffer, bytes, 0, 0, 0, NEXT_WORDS(_IO_file_write));
}

static void divert(any_function *slot, const char *expected, any_function ours)
{
    if (*slot == symbol_next(expected))
        dynamic_patch(slot, ours);
}

__attribute__((constructor)) static void divert_streams(void)
{
    static const char *const tables[] = {"_IO_file_jumps", "_IO_wfile_jumps"};
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        any_function *const table = (any_function *)symbol_in_libc(tables[i]);
        if (table) {
            divert(&table[READ_SLOT], "_IO_file_read", (any_function)read_stream);
            divert(&table[WRITE_SLOT], "_IO_file_write", (any_function)write_stream);
        }
    }
}
