/* A program with one thread sees collections only inside libgc's calls. */
#include "boehm.h"

#include <dlfcn.h>

static void **slots, **scratch;
static int deaths;
static uint64_t (*read_stat)(const char *name);

static uint64_t cycles_ended(void)
{
    return read_stat("cycles") + read_stat("abandoned_cycles");
}

/* Makes no call to libgc until a whole cycle has come and gone. */
static void sit_out_a_cycle(void)
{
    for (const uint64_t end = cycles_ended() + 2; cycles_ended() < end;)
        usleep(1000);
}

static void build(void)
{
    slots = GC_malloc(FLOCK * sizeof *slots);
    scratch = GC_malloc_atomic(FLOCK * sizeof *slots);
    fill_flock(slots, &deaths);
}

/* Word by word, because memcpy would leave the pointers in vector registers. */
static void move(void *volatile *to, void *volatile *from)
{
    for (int i = 0; i < FLOCK; i++) {
        to[i] = from[i];
        from[i] = NULL;
    }
}

static void hide(void)
{
    move(scratch, slots);
}

static void bring_back(void)
{
    move(slots, scratch);
}

static void *do_nothing(void *unused)
{
    return NULL;
}

static void try(const char *name)
{
    deaths = 0;
    apart(build);
    apart(hide);
    const GC_word before = GC_get_gc_no();
    sit_out_a_cycle();
    ok(GC_get_gc_no() == before, "%s: there is no collection between calls", name);
    apart(bring_back);
    apart(collect_and_reuse);
    ok(!deaths && flock_is_whole(slots), "%s: objects that only atomic memory held meanwhile live (%d died)", name,
       deaths);
    apart(hide);
    for (const GC_word end = GC_get_gc_no() + 3; GC_get_gc_no() < end;)
        make_garbage(64 * KIB);
    ok(deaths == FLOCK, "%s: they die if the program allocates then (%d did)", name, deaths);
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_INIT();
    read_stat = dlsym(RTLD_DEFAULT, "rtgc_stat");
    if (!read_stat) {
        puts("1..0 # SKIP libgc's own collector has no cycles to wait for");
        return 0;
    }
    try("one thread");
    deaths = 0;
    apart(build);
    apart(hide);
    for (const GC_word end = GC_get_gc_no() + 3; GC_get_gc_no() < end;)
        GC_collect_a_little();
    GC_invoke_finalizers();
    is(deaths, FLOCK, "GC_collect_a_little is a call in which a collection can end");
    pthread_t thread;
    pthread_create(&thread, NULL, do_nothing, NULL);
    pthread_join(thread, NULL);
    try("after another has ended");
    return done_testing();
}
