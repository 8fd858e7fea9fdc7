/* Makes a thread dormant while stdio reads or writes its descriptor.
 *
 * glibc calls its own read and write directly, so no shim sees them, and getc and its kin may allocate or run the
 * program's code. But a file's stream goes through a table of functions, and two of those only make the system calls.
 */
#include "core/os/kernel.h"
#include "preload/shims/shim.h"

#include <linux/futex.h>
#include <sys/mman.h>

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

/* The kernel ORs nothing into the word, and wakes nobody. */
static bool is_writable(const void *word)
{
    const uint32_t unused = 0;
    return kernel_call(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 0, 0, word, FUTEX_OP(FUTEX_OP_OR, 0, 0, 0)) !=
           -EFAULT;
}

static void divert(any_function *slot, const char *expected, any_function ours)
{
    const uintptr_t page = align_down((uintptr_t)slot, PAGE_BYTES);
    const bool protected = !is_writable(slot);
    if (*slot != symbol_next(expected) ||
        (protected && kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ | PROT_WRITE) != 0))
        return;
    __atomic_store_n(slot, ours, __ATOMIC_RELAXED);
    if (protected)
        kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ);
}

__attribute__((constructor)) static void divert_streams(void)
{
    static const char *const tables[] = {"_IO_file_jumps", "_IO_wfile_jumps"};
    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        any_function *const table = (any_function *)symbol_next(tables[i]);
        if (table) {
            divert(&table[READ_SLOT], "_IO_file_read", (any_function)read_stream);
            divert(&table[WRITE_SLOT], "_IO_file_write", (any_function)write_stream);
        }
    }
}
