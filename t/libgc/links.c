/* Disappearing links are cleared when their targets die, and never lead to a dead one. */
#include "boehm.h"

enum { HIDDEN, IN_ATOMIC, IN_MALLOC, LIVING, MOVED, CANCELLED, LONG, SHORT, LINKS };
enum { SLOTS = 256, THREADS = 3, CYCLES = 15 };

static GC_hidden_pointer hidden[LINKS], old_place;
static void **links[LINKS];
static void *living, *revived;

static void revive(void *object, void *unused)
{
    revived = object;
}

static void build(void)
{
    for (int i = 0; i < LINKS; i++) {
        void *target = i == SHORT ? GC_REVEAL_POINTER(hidden[LONG]) : GC_malloc(32);
        links[i] = i == IN_ATOMIC ? GC_malloc_atomic(8) : i == IN_MALLOC ? malloc(8) : (void **)&hidden[i];
        *links[i] = i == IN_ATOMIC || i == IN_MALLOC ? target : (void *)GC_HIDE_POINTER(target);
        if (i == LIVING)
            living = target;
        if (i == LONG) {
            GC_register_finalizer(target, revive, NULL, NULL, NULL);
            GC_register_long_link(links[i], target);
        } else {
            GC_general_register_disappearing_link(i == MOVED ? (void **)&old_place : links[i], target);
        }
    }
    old_place = 1;
    is(GC_general_register_disappearing_link(links[LIVING], living), GC_DUPLICATE, "a link is registered once");
    is(GC_move_disappearing_link((void **)&old_place, links[LIVING]), GC_DUPLICATE, "it cannot move onto another");
    is(GC_move_disappearing_link((void **)&old_place, links[MOVED]), GC_SUCCESS, "but can move");
    is(GC_move_disappearing_link((void **)&old_place, links[MOVED]), GC_NOT_FOUND, "and is then gone from its place");
    ok(GC_unregister_disappearing_link(links[CANCELLED]) && !GC_unregister_disappearing_link(links[CANCELLED]),
       "it can be unregistered once");
}

/* A weak cache, whose entries are revived for a while when they are found. */
struct entry {
    uint64_t slot;
    uint64_t *copy;
};

static GC_hidden_pointer cache[THREADS][SLOTS];
static _Atomic uint64_t hits, misses, damaged;
static bool with_lock;

static void *read_link(void *link)
{
    const GC_hidden_pointer value = *(volatile GC_hidden_pointer *)link;
    /* The time in which only the disguised value is at hand. */
    for (volatile int i = 0; i < 100; i++)
        ;
    return value ? GC_REVEAL_POINTER(value) : NULL;
}

static void *use_cache(void *row)
{
    uint64_t state = (uintptr_t)row + 1;
    struct entry *volatile held[8] = {0};
    for (const GC_word end = GC_get_gc_no() + CYCLES; GC_get_gc_no() < end;) {
        const uint64_t slot = next_random(&state) % SLOTS;
        GC_hidden_pointer *link = &cache[(uintptr_t)row][slot];
        struct entry *entry = with_lock ? GC_call_with_alloc_lock(read_link, link) : read_link(link);
        hits += entry != NULL;
        if (!entry) {
            misses++;
            entry = GC_NEW(struct entry);
            entry->copy = GC_malloc_atomic(8);
            entry->slot = *entry->copy = slot;
            *link = GC_HIDE_POINTER(entry);
            GC_general_register_disappearing_link((void **)link, entry);
        }
        struct entry *old = held[slot % 8];
        damaged +=
            entry->slot != slot || *entry->copy != slot || (old && (old->slot >= SLOTS || *old->copy != old->slot));
        held[slot % 8] = entry;
        make_garbage(256);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_INIT();
    GC_disable();
    apart(build);
    GC_enable();
    GC_gcollect();
    GC_gcollect();
    ok(!*links[HIDDEN] && !*links[IN_ATOMIC], "links to dead objects are cleared");
    ok(!*links[IN_MALLOC], "a link in a malloc block needs no disguise");
    ok(*links[LIVING] && *links[CANCELLED], "others stay");
    ok(!*links[MOVED] && old_place == 1, "a moved link is cleared in its new place");
    ok(revived && !*links[SHORT] && *links[LONG], "only a long link outlasts a finalizer that revives its target");
    revived = NULL;
    apart(GC_gcollect);
    apart(GC_gcollect);
    ok(!*links[LONG], "and goes when that is gone for good");

    use_cache(0);
    ok(!damaged && hits && misses > SLOTS, "one thread reads links safely with no lock (%lu hits, %lu misses)", hits,
       misses);
    with_lock = true;
    hits = misses = 0;
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, use_cache, (void *)i);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    ok(!damaged && hits && misses > THREADS * SLOTS, "several do with it (%lu hits, %lu misses)", hits, misses);
    return done_testing();
}
