/* The program can put collections off, and trade memory for fewer of them. */
#include "boehm.h"

static GC_word collections_in(size_t bytes)
{
    GC_gcollect();
    const GC_word before = GC_get_gc_no();
    for (size_t done = 0; done < bytes; done += KIB) {
        GC_malloc_atomic(KIB - 1);
        /* However late the collector's thread is, a cycle that is due has ended before the next MiB. */
        while (done % MIB == 0 && GC_collect_a_little())
            ;
    }
    return GC_get_gc_no() - before;
}

int main(void)
{
    GC_INIT();
    GC_set_free_space_divisor(1);
    const GC_word few = collections_in(64 * MIB);
    GC_set_free_space_divisor(12);
    const GC_word many = collections_in(64 * MIB);
    ok(few >= 1 && many >= 4 * few, "a greater divisor brings more collections (%lu and %lu)", few, many);

    GC_set_disable_automatic_collection(true);
    is(collections_in(32 * MIB), 0, "there are none while they are left to the program");
    GC_set_disable_automatic_collection(false);

    GC_gcollect_and_unmap();
    const size_t before = GC_get_heap_size();
    ok(GC_expand_hp(96 * MIB) && GC_get_heap_size() >= before + 96 * MIB, "the heap grows when the program asks");
    is(collections_in(90 * MIB), 0, "and is filled before the next collection");
    ok(collections_in(GC_get_heap_size() + 16 * MIB) >= 1, "which then comes");
    return done_testing();
}
