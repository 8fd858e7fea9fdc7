/* A block's site is the innermost return addresses that glibc's own unwinder finds, in frames of every kind and on any
 * stack. Shortcuts and the quick walk agree with the slow one. */
#include "support.h"

#include "core/elf/call_frames.h"
#include "core/sites/sites.h"

#include <dlfcn.h>
#include <ucontext.h>

static size_t wrong, checked;
static void (*run_rounds)(void);
static void *(*with_false_tables)(void);

/* The innermost call is another one in the same function. */
static void inspect(void *block, void **expected, int depth)
{
    const site_tag tag = cell_site(cell_known_at((uintptr_t)block));
    wrong += tag == NO_SITE || depth < SITE_DEPTH || site_at(tag)->depth != SITE_DEPTH ||
             memcmp(site_at(tag)->frames + 1, expected + 1, (SITE_DEPTH - 1) * sizeof *expected) != 0;
    checked++;
}

static void *in_thread(void *unused)
{
    run_rounds();
    return unused;
}

static void on_coroutine(void)
{
    ucontext_t caller, context;
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = map_private(MIB), .ss_size = MIB};
    context.uc_link = &caller;
    makecontext(&context, run_rounds, 0);
    swapcontext(&caller, &context);
}

static void conclude(const char *where)
{
    ok(wrong == 0 && checked > 1000, "%s: %zu of %zu sites are wrong", where, wrong, checked);
    wrong = checked = 0;
}

static void *misled(void *unused)
{
    for (int i = 0; i < 3; i++)
        wrong += site_at(cell_site(cell_known_at((uintptr_t)with_false_tables())))->depth != 1;
    return unused;
}

int main(int argc, char **argv)
{
    (void)argc;
    with_settings(argv, "RTGC_LEAKS=auto", NULL);
    /* In this program the library cannot tell its own frames from the test's. */
    void *frames = dlopen(fixture("libframes.so"), RTLD_NOW);
    must(frames);
    *(__typeof__(&inspect) *)dlsym(frames, "inspect") = inspect;
    run_rounds = dlsym(frames, "run_rounds");
    with_false_tables = dlsym(frames, "with_false_tables");
    srand(test_seed());
    tags_init(TAG_EVERYTHING);
    run_rounds();
    conclude("on the first thread");
    const size_t known = atomic_load(&sites.count);
    rules_forget();
    srand(test_seed());
    run_rounds();
    ok(atomic_load(&sites.count) < known + known / 8, "the sites are the same once the rules have been learnt again");
    conclude("after that");
    join_thread(start_thread(in_thread, NULL));
    conclude("on another thread");
    on_coroutine();
    conclude("on a coroutine");
    join_thread(start_thread(misled, NULL));
    is(wrong, 0, "a walk ends where the tables lead to unreadable memory");
    ok(loaded_object_at((uintptr_t)qsort).unwind_index &&
           loaded_object_at((uintptr_t)qsort).unwind_index == loaded_object_by_search((uintptr_t)qsort).unwind_index &&
           loaded_object_at((uintptr_t)run_rounds).unwind_index ==
               loaded_object_by_search((uintptr_t)run_rounds).unwind_index &&
           !loaded_object_by_search(PAGE).unwind_index,
       "an older glibc's way finds the same tables");
    return done_testing();
}
