/* Each kind of allocation, and the questions that can be asked about an object and the heap. */
#include "boehm.h"

#include <errno.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>

static const size_t sizes[] = {0, 1, 16, 100, 129, 5000, 300000, 2 * MIB};

static void sizes_and_bases(void)
{
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        const size_t bytes = sizes[i];
        bool cleared = true, found = true;
        for (int round = 0; round < 4; round++) {
            char *object = round % 2 ? GC_malloc(bytes) : GC_malloc_uncollectable(bytes);
            cleared &= all_bytes(object, 0, bytes) && (uintptr_t)object % 16 == 0;
            found &= GC_size(object) >= bytes && GC_base(object + bytes / 2) == object &&
                     (round % 2 == 0 || GC_base(object + bytes) == object);
            GC_free(memset(object, 0xff, bytes));
        }
        ok(cleared && found, "objects of %zu bytes are clear and aligned, and have a base and a size", bytes);
    }
    int local;
    ok(!GC_base(&local) && !GC_base(malloc(10)) && !GC_base(NULL), "other memory has no base");
    ok(GC_is_heap_ptr(GC_malloc_atomic(1)) && !GC_is_heap_ptr(&local), "GC_is_heap_ptr");
    GC_free(NULL);
}

static void resizing(void)
{
    char *object = GC_realloc(NULL, 1);
    bool kept = true;
    for (size_t bytes = 1, next; bytes < MIB; bytes = next) {
        next = bytes + bytes / 3 + 1;
        object = GC_realloc(memset(object, 7, bytes), next);
        kept &= all_bytes(object, 7, bytes) && all_bytes(object + bytes, 0, next - bytes);
    }
    ok(kept, "GC_realloc keeps the contents and adds zeros");
    object = GC_realloc(GC_realloc(memset(GC_malloc(100), 7, 100), 70), 100);
    ok(all_bytes(object, 7, 70) && all_bytes(object + 70, 0, 30), "also after shrinking");
    is(GC_get_kind_and_size(GC_realloc(GC_malloc_atomic(10), 1000), NULL), GC_I_PTRFREE, "it keeps the kind");
    ok(!GC_realloc(object, 0), "and frees at size zero");
}

static void other_forms(void)
{
    size_t count = 0;
    bool cleared = true;
    void *list = GC_malloc_many(48);
    GC_gcollect();
    make_garbage(MIB);
    for (void *object = list; object; object = GC_NEXT(object), count++)
        cleared &= GC_size(object) >= 40 && all_bytes((char *)object + 8, 0, 32);
    ok(count > 1 && cleared, "GC_malloc_many gives a list of %zu clear objects", count);

    void *lists[GC_TINY_FREELISTS] = {0}, *pair, *chain = NULL;
    for (uintptr_t i = 0; i < 1000; i++) {
        GC_CONS(pair, (void *)i, chain, lists);
        chain = pair;
    }
    GC_gcollect();
    make_garbage(MIB);
    for (count = 0; chain; chain = ((void **)chain)[1])
        count += *(uintptr_t *)chain;
    is(count, 999 * 1000 / 2, "the inline allocator works");

    void *aligned = NULL;
    ok((uintptr_t)GC_memalign(256, 10) % 256 == 0 && GC_posix_memalign(&aligned, 4096, 5000) == 0 &&
           (uintptr_t)aligned % 4096 == 0 && GC_posix_memalign(&aligned, 24, 1) == EINVAL,
       "aligned allocation");
    ok(!strcmp(GC_strdup("text"), "text") && !strcmp(GC_strndup("text", 2), "te") && !GC_strdup(NULL), "strings");
    const GC_word bitmap = 1;
    ok(all_bytes(GC_calloc_explicitly_typed(10, 16, GC_make_descriptor(&bitmap, 2)), 0, 160), "typed allocation");
}

static void statistics(void)
{
    GC_gcollect();
    const size_t total = GC_get_total_bytes(), cycles = GC_get_gc_no();
    make_garbage(256 * MIB);
    ok(GC_get_total_bytes() - total >= 240 * MIB && GC_get_total_bytes() - total < 300 * MIB, "allocation is counted");
    ok(GC_get_gc_no() > cycles && GC_get_heap_size() < 160 * MIB, "garbage goes by itself: the heap is %zu MiB",
       GC_get_heap_size() / MIB);
    GC_gcollect();
    const size_t before = GC_get_heap_size() - GC_get_free_bytes();
    char *volatile large = GC_malloc_atomic(20 * MIB);
    GC_gcollect();
    GC_word heap, free, since;
    GC_get_heap_usage_safe(&heap, &free, NULL, &since, NULL);
    ok(large && heap - free >= 20 * MIB && heap - free < before + 21 * MIB && since < MIB,
       "the heap less its free bytes is in use");
    struct {
        struct GC_prof_stats_s known;
        GC_word later;
    } profile;
    ok(GC_get_prof_stats(&profile.known, sizeof profile) == sizeof profile.known && profile.later == (GC_word)-1 &&
           profile.known.gc_no >= cycles + 2 && profile.known.allocd_bytes_before_gc >= 240 * MIB,
       "GC_get_prof_stats");
    ok(GC_expand_hp(200 * MIB) && GC_get_heap_size() >= 200 * MIB, "GC_expand_hp");
}

static void disabling(void)
{
    GC_disable();
    GC_disable();
    GC_enable();
    const GC_word cycles = GC_get_gc_no();
    uintptr_t hidden = GC_HIDE_POINTER(memset(GC_malloc(56), 3, 56));
    make_garbage(64 * MIB);
    GC_gcollect();
    ok(GC_is_disabled() && GC_get_gc_no() == cycles && all_bytes(GC_REVEAL_POINTER(hidden), 3, 56),
       "nothing is collected while disabled");
    GC_enable();
    GC_gcollect();
    ok(!GC_is_disabled() && GC_get_gc_no() > cycles, "and collection goes on afterwards");
}

int main(void)
{
    GC_INIT();
    sizes_and_bases();
    resizing();
    other_forms();
    statistics();
    disabling();
    return done_testing();
}
