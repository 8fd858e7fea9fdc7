/* GC_MAXIMUM_HEAP_SIZE, and the hooks for warnings and for running out of memory. */
#include "boehm.h"

static int warnings;
static size_t refused;
static char reserve[1];
static void **list;
static size_t filled;

static void on_warning(char *format, GC_word argument)
{
    warnings++;
}

static void *on_no_memory(size_t bytes)
{
    refused = bytes;
    return reserve;
}

/* The compiler knows that an allocation never gives a global's address. */
static bool is_reserve(void *object)
{
    __asm__ volatile("" : "+r"(object) : : "memory");
    return object == reserve;
}

static void fill(void)
{
    for (void **object; (object = GC_malloc(1000)); filled += 1000) {
        *object = list;
        list = object;
    }
}

static void empty(void)
{
    for (void **next; list; list = next) {
        next = *list;
        *list = NULL;
    }
}

int main(int argc, char **argv)
{
    with_settings(argv, "GC_MAXIMUM_HEAP_SIZE=16M", NULL);
    GC_INIT();
    GC_set_warn_proc(on_warning);
    make_garbage(128 * MIB);
    ok(GC_get_heap_size() <= 16 * MIB && GC_get_warn_proc() == on_warning, "garbage passes through a small heap");
    apart(fill);
    ok(filled > 12 * MIB && filled <= 16 * MIB, "live data fills it, and then allocation gives NULL (%zu KiB)",
       filled / KIB);
    ok(warnings > 0, "with a warning");
    ok(memset(malloc(32 * MIB), 1, 32 * MIB), "malloc is not bound by the limit");
    GC_set_oom_fn(on_no_memory);
    ok(is_reserve(GC_malloc(MIB)) && refused >= MIB, "the program's handler supplies the result");
    ok(is_reserve(GC_malloc_atomic(SIZE_MAX / 2)), "also for an impossible size");
    ok(!GC_expand_hp(64 * MIB), "the heap does not expand past the limit");
    apart(empty);
    GC_gcollect();
    ok(!is_reserve(GC_malloc(MIB)), "the program can go on when it lets go");
    GC_set_max_heap_size(0);
    ok(!is_reserve(GC_malloc_atomic(64 * MIB)), "and can lift the limit");
    return done_testing();
}
