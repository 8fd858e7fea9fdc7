/* Finalized objects and disclaim procedures. */
#include "boehm.h"

#include <gc/gc_disclaim.h>
#include <gc/gc_mark.h>

enum { MANY = 1000 };

static int finalized, damaged, asked, kind;
static bool refusing = true;
static void **kept[MANY];
static GC_hidden_pointer refused[MANY];

static void finalize(void *object, void *counter)
{
    ++*(int *)counter;
    damaged += !all_bytes(*(void **)object, 9, 56);
}

static void **make_finalized(int *counter)
{
    struct GC_finalizer_closure *closure = GC_NEW(struct GC_finalizer_closure);
    *closure = (struct GC_finalizer_closure){finalize, counter};
    void **object = GC_finalized_malloc(sizeof *object, closure);
    *object = memset(GC_malloc(56), 9, 56);
    return object;
}

/* libgc also asks about objects that are on its free lists. */
static int disclaim(void *object)
{
    if (((GC_word *)object)[1] != 1)
        return false;
    asked++;
    ((GC_word *)object)[1] = refusing;
    return refusing;
}

static void build(void)
{
    for (int i = 0; i < MANY; i++) {
        make_finalized(&finalized);
        kept[i] = make_finalized(&damaged);
        GC_word *object = GC_generic_malloc(56, kind);
        object[1] = 1;
        memset(object + 2, 4, 40);
        refused[i] = GC_HIDE_POINTER(object);
    }
}

static void check_refused(void)
{
    for (int i = 0; i < MANY; i++)
        damaged += !all_bytes((GC_word *)GC_REVEAL_POINTER(refused[i]) + 2, 4, 40);
}

static void count_own(void *object, size_t bytes, void *count)
{
    *(int *)count += GC_get_kind_and_size(object, NULL) == kind;
}

static int own_objects(void)
{
    int count = 0;
    GC_alloc_lock();
    GC_enumerate_reachable_objects_inner(count_own, &count);
    GC_alloc_unlock();
    return count;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_INIT();
    GC_init_finalized_malloc();
    kind = GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 0, 1);
    GC_register_disclaim_proc(kind, disclaim, false);
    apart(build);
    apart(collect_and_reuse);
    ok(finalized > MANY * 9 / 10 && finalized <= MANY, "dead objects are finalized once (%d were)", finalized);
    is(damaged, 0, "with what they point to still whole, and live ones are not");
    apart(check_refused);
    ok(asked > MANY && !damaged, "an object stays for as long as its procedure refuses to let it go");
    refusing = false;
    apart(collect_and_reuse);
    ok(own_objects() < MANY / 10, "and then goes");
    GC_reachable_here(kept);
    return done_testing();
}
