/* Memory that is unmapped, moved, protected, truncated or unloaded while it is being scanned harms nothing. */
#include "hazard.h"

#include <dlfcn.h>
#include <signal.h>

#define BYTES (256 * KIB)

static void *volatile kept;
static const char *plugin;
static char *guarded, *file_pages;
static int file;

static void *filled_mapping(void)
{
    void **start = map_private(BYTES);
    for (size_t i = 0; i < BYTES / sizeof *start; i += PAGE / sizeof *start)
        start[i] = start;
    return start;
}

static void step(void)
{
    void *unmapped = filled_mapping(), *moved = filled_mapping(), *raw = filled_mapping();
    void *handle = dlopen(plugin, RTLD_NOW);
    memset(sbrk(BYTES), 1, BYTES);
    must(handle && ftruncate(file, BYTES) == 0 && mprotect(guarded, BYTES, PROT_READ | PROT_WRITE) == 0);
    memset(file_pages, 1, BYTES);
    memset(guarded, 1, BYTES);
    sleep_us(500);
    must(munmap(unmapped, BYTES) == 0 && raw_syscall(SYS_munmap, (long)raw, BYTES, 0, 0, 0, 0) == 0);
    must((moved = mremap(moved, BYTES, 64 * BYTES, MREMAP_MAYMOVE)) != MAP_FAILED);
    must(dlclose(handle) == 0 && ftruncate(file, 0) == 0 && mprotect(guarded, BYTES, PROT_NONE) == 0);
    sbrk(-BYTES);
    sleep_us(500);
    must(munmap(moved, 64 * BYTES) == 0);
}

static void on_fault(int signal)
{
    _exit(128 + signal);
}

static void hide_canary(void)
{
    kept = canary("in a global");
}

int main(void)
{
    signal(SIGSEGV, on_fault);
    signal(SIGBUS, on_fault);
    plugin = fixture("libplugin.so");
    guarded = filled_mapping();
    file = temporary_file(BYTES);
    file_pages = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    hide(hide_canary);
    meanwhile(step);
    leak_and_check();
    ok(signal(SIGSEGV, SIG_DFL) == on_fault && signal(SIGBUS, SIG_DFL) == on_fault,
       "the program's fault handlers were left alone");
    return done_testing();
}
