/* Mark procedures and the pusher of roots run on a thread of the program while the others are stopped, and what they
 * mark lives though the collector could not have found it. */
#include "boehm.h"

#include <gc/gc_inline.h>
#include <gc/gc_mark.h>

struct box {
    GC_hidden_pointer inside;
    void *unmarked;
    void *free_list;
    bool destroyed;
};

static int box_kind;
static __thread bool is_ours;
static _Atomic uint64_t progress;
static _Atomic bool done;
static int on_foreign_thread, while_running, after_destruction;

static void check_circumstances(void)
{
    const uint64_t before = progress;
    for (volatile int i = 0; i < 200; i++)
        ;
    while_running += progress != before;
    on_foreign_thread += !is_ours;
}

static struct GC_ms_entry *mark_box(GC_word *address, struct GC_ms_entry *top, struct GC_ms_entry *limit, GC_word tag)
{
    struct box *box = (struct box *)address;
    check_circumstances();
    after_destruction += box->destroyed || tag != 5;
    for (void *item = box->free_list; item; item = GC_NEXT(item))
        top = GC_MARK_AND_PUSH(item, top, limit, NULL);
    return box->inside ? GC_MARK_AND_PUSH(GC_REVEAL_POINTER(box->inside), top, limit, NULL) : top;
}

static struct box *box_of(void *inside)
{
    struct box *box = GC_generic_malloc(sizeof *box, box_kind);
    box->inside = GC_HIDE_POINTER(inside);
    GC_reachable_here(inside);
    return box;
}

static void *inside_of(struct box *box)
{
    return GC_REVEAL_POINTER(box->inside);
}

enum { LINKS = 300 };
static struct box *chain, *lists, *revived[FLOCK];
static void **stack;
static int chain_deaths, unmarked_deaths, stack_deaths, popped_deaths, revivals, destructions;

static void revive(void *box, void *place)
{
    *(void **)place = box;
    revivals++;
}

static void destroy(void *box, void *unused)
{
    ((struct box *)box)->destroyed = true;
    destructions++;
}

static void build(void)
{
    /* Boxes in boxes, and then boxes and plain objects by turns. */
    void **flock = GC_malloc(FLOCK * sizeof *flock);
    fill_flock(flock, &chain_deaths);
    void *next = flock;
    for (int i = 0; i < LINKS; i++) {
        if (i >= LINKS / 2)
            next = memcpy(GC_malloc(sizeof next), &next, sizeof next);
        next = chain = box_of(next);
        chain->unmarked = counted(56, &unmarked_deaths);
    }
    for (int i = 0; i < FLOCK; i++)
        GC_register_finalizer_no_order(box_of(memset(GC_malloc(56), i + 1, 56)), revive, &revived[i], NULL, NULL);
    lists = box_of(NULL);
    GC_generic_malloc_many(32, GC_I_PTRFREE, &lists->free_list);
    for (char *item = lists->free_list; item; item = GC_NEXT(item))
        memset(item + 8, 3, 24);
    fill_flock(stack, &stack_deaths);
    fill_flock(stack + FLOCK, &popped_deaths);
}

static void **end_of_chain(void)
{
    void *at = chain;
    for (int i = LINKS - 1; i >= 0; i--)
        at = i >= LINKS / 2 ? *(void **)inside_of(at) : inside_of(at);
    return at;
}

static void make_doomed_boxes(void)
{
    for (int i = 0; i < FLOCK; i++)
        GC_register_finalizer(box_of(NULL), destroy, NULL, NULL, NULL);
}

static GC_push_other_roots_proc push_usual_roots;
static int starts, pushes, unpaired;

static void note_start(void)
{
    on_foreign_thread += !is_ours;
    starts++;
}

static void push_stack(void)
{
    check_circumstances();
    unpaired += ++pushes > starts;
    GC_push_all(stack, stack + FLOCK);
    push_usual_roots();
}

static void *spin(void *unused)
{
    while (!done)
        progress++;
    return NULL;
}

/* Each thread keeps handing the only pointer to an object from one box to another. */
static void *shuffle(void *damaged)
{
    is_ours = true;
    struct box *boxes[16];
    for (int i = 0; i < 16; i++)
        boxes[i] = box_of(memset(GC_malloc(56), i, 56));
    for (GC_word end = GC_get_gc_no() + 8, i = 0; GC_get_gc_no() < end; i = (i + 1) % 16) {
        struct box *old = boxes[i];
        boxes[i] = box_of(inside_of(old));
        old->inside = 0;
        *(_Atomic int *)damaged += !all_bytes(inside_of(boxes[i]), i, 56);
        make_garbage(4 * KIB);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    is_ours = true;
    GC_INIT();
    stack = memset(GC_malloc_atomic(2 * FLOCK * sizeof *stack), 0, 2 * FLOCK * sizeof *stack);
    GC_set_start_callback(note_start);
    push_usual_roots = GC_get_push_other_roots();
    GC_set_push_other_roots(push_stack);
    pthread_t threads[3];
    pthread_create(&threads[0], NULL, spin, NULL);
    apart(collect_and_reuse);

    box_kind = GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_box), 5), 0, 1);
    apart(build);
    apart(collect_and_reuse);
    done = true;
    pthread_join(threads[0], NULL);
    ok(flock_is_whole(end_of_chain()) && !chain_deaths, "what procedures mark lives, at any depth");
    ok(unmarked_deaths > LINKS * 9 / 10, "what they pass over dies (%d did)", unmarked_deaths);
    ok(flock_is_whole(stack) && !stack_deaths, "pushed roots keep their objects");
    ok(popped_deaths > FLOCK * 9 / 10, "the words beside them do not (%d died)", popped_deaths);
    int whole = 0, items = 0, whole_items = 0;
    for (int i = 0; i < FLOCK; i++)
        whole += revived[i] && all_bytes(inside_of(revived[i]), i + 1, 56);
    ok(revivals > FLOCK * 9 / 10 && whole == revivals, "a finalizer gets all that its object's procedure marks");
    for (char *item = lists->free_list; item; item = GC_NEXT(item), items++)
        whole_items += all_bytes(item + 8, 3, 24);
    ok(items > 1 && whole_items == items, "a list of atomic objects that a procedure follows stays whole");

    _Atomic int damaged = 0;
    for (int i = 0; i < 3; i++)
        pthread_create(&threads[i], NULL, shuffle, &damaged);
    for (int i = 0; i < 3; i++)
        pthread_join(threads[i], NULL);
    is(damaged, 0, "objects that move between boxes during a cycle live");

    is(on_foreign_thread, 0, "the program's code ran only on its own threads");
    is(while_running, 0, "and marked only while the others were stopped");
    ok(pushes > 0 && !unpaired, "each push of the roots had a start of its own");

    /* A stale pointer may keep a few. */
    apart(make_doomed_boxes);
    apart(collect_and_reuse);
    after_destruction = 0;
    GC_gcollect();
    ok(destructions > FLOCK * 9 / 10 && after_destruction < FLOCK / 5, "objects that have gone are asked no more");
    return done_testing();
}
