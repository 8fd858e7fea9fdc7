/* Linked into the libraries for `./dev coverage`. clang gives each basic block a flag, which it sets on entry. This
 * puts the flags in a file that all processes share, so nothing has to be written out at the end, and it does not
 * matter which thread or child sets one or how the process ends. coverage.ld gives the flags pages of their own. */
#include "core/os/kernel.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>

/* Each object file's constructor calls both, with the bounds for the whole library. */
void __sanitizer_cov_bool_flag_init(bool *flags, const bool *end);
void __sanitizer_cov_pcs_init(const uintptr_t *blocks, const uintptr_t *end);

static bool *own_flags;

void __sanitizer_cov_bool_flag_init(bool *flags, const bool *end)
{
    own_flags = flags;
}

/* The file is named by the number of blocks, which the unit tests have in common with librtgc.so. */
static bool *map_shared_flags(size_t count, size_t bytes)
{
    char path[sizeof COVERAGE_FOLDER + 32];
    snprintf(path, sizeof path, "%s/%zu", COVERAGE_FOLDER, count);
    const int file = (int)kernel_call(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC);
    const long shared = kernel_call(SYS_mmap, NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    os_close(file);
    return shared > 0 ? (bool *)shared : NULL;
}

/* A block has two words in the table. */
void __sanitizer_cov_pcs_init(const uintptr_t *blocks, const uintptr_t *end)
{
    static bool done;
    if (done)
        return;
    done = true;
    const size_t count = (size_t)(end - blocks) / 2, bytes = align_up(count, PAGE_BYTES);
    bool *shared = map_shared_flags(count, bytes);
    if (!shared)
        return;
    /* The loader and other libraries' constructors may have called malloc already. */
    for (size_t i = 0; i < count; i++)
        if (own_flags[i])
            shared[i] = true;
    kernel_call(SYS_mremap, shared, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, own_flags);
}
