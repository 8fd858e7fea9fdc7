/* Finalizers run once, in the documented order, with everything that they can reach intact. */
#include "boehm.h"

#include <gc/javaxfc.h>

struct node {
    struct node *next;
    char *text;
};

typedef void (*registration)(void *, GC_finalization_proc, void *, GC_finalization_proc *, void **);

static char order[16];
static struct node *revived;
static int deaths, notices, depth, deepest;

static void note(void *object, void *suffix)
{
    strcat(strcat(order, ((struct node *)object)->text), suffix ? suffix : "");
}

static struct node *node(const char *text, struct node *next, registration how)
{
    struct node *made = GC_NEW(struct node);
    *made = (struct node){next, GC_strdup(text)};
    if (how)
        how(made, note, NULL, NULL, NULL);
    return made;
}

static void chain(void)
{
    node("a", node("-", node("b", node("c", NULL, GC_register_finalizer), GC_register_finalizer), NULL),
         GC_register_finalizer);
}

static void self_pointers(void)
{
    struct node *plain = node("p", NULL, GC_register_finalizer),
                *ignoring = node("i", NULL, GC_register_finalizer_ignore_self);
    plain->next = plain;
    ignoring->next = ignoring;
}

static void unordered_ring(void)
{
    struct node *first = node("r", NULL, GC_register_finalizer_no_order);
    first->next = node("r", first, GC_register_finalizer_no_order);
}

static void unreachable_last(void)
{
    node("n", node("u", NULL, GC_register_finalizer_unreachable), GC_register_finalizer_no_order);
}

static void broken_ring(void)
{
    struct node *first = node("x", NULL, GC_register_finalizer), *second = node("y", first, GC_register_finalizer);
    first->next = second;
    GC_register_disappearing_link((void **)&second->next);
}

static void replaced(void)
{
    GC_finalization_proc old;
    void *data;
    struct node *first = node("1", NULL, GC_register_finalizer), *second = node("2", NULL, GC_register_finalizer);
    GC_register_finalizer(first, note, GC_strdup("+data"), &old, &data);
    ok(old == note && !data, "registering again gives the old finalizer");
    GC_register_finalizer(second, NULL, NULL, NULL, NULL);
    GC_register_finalizer(&deaths, note, NULL, &old, &data);
    ok(!old, "memory that is no object has none");
}

/* What each of several collections finalizes. */
static void expect(void (*build)(void), const char *expected, const char *name)
{
    order[0] = '\0';
    GC_set_finalize_on_demand(1);
    apart(build);
    for (int i = 0; i < 4; i++) {
        GC_gcollect();
        make_garbage(MIB);
        apart((void (*)(void))GC_invoke_finalizers);
        strcat(order, ",");
    }
    GC_set_finalize_on_demand(0);
    if (!ok(!strcmp(order, expected), "%s", name))
        fprintf(stderr, "# expected %s, got %s\n", expected, order);
}

static void revive(void *object, void *unused)
{
    revived = object;
    deaths++;
}

static void one_to_revive(void)
{
    GC_register_finalizer(node("back", NULL, NULL), revive, NULL, NULL, NULL);
}

static void allocate_much(void *object, void *unused)
{
    deepest = ++depth > deepest ? depth : deepest;
    make_garbage(4 * KIB);
    depth--;
    deaths++;
}

static void many(void)
{
    for (int i = 0; i < 20000; i++)
        GC_register_finalizer(GC_malloc(16), allocate_much, NULL, NULL, NULL);
}

static void one(void)
{
    counted(1, &deaths);
}

static void notice(void)
{
    notices++;
}

int main(void)
{
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    expect(chain, "a,b,c,,", "an object is finalized before what it points to");
    expect(unordered_ring, "rr,,,,", "unordered finalizers run in a ring");
    expect(unreachable_last, "n,u,,,", "an unreachable one waits for them");
    expect(broken_ring, "x,y,,,", "a disappearing link breaks a ring");
    expect(replaced, "1+data,,,,", "only the last registration counts, and its data is kept");
    expect(self_pointers, "i,,,,", "a pointer to itself holds an object back unless it is ignored");

    apart(one_to_revive);
    for (int i = 0; i < 3; i++) {
        GC_gcollect();
        make_garbage(MIB);
    }
    ok(deaths == 1 && !strcmp(revived->text, "back"),
       "a finalizer runs in GC_gcollect, once, and may revive its object");

    deaths = 0;
    apart(many);
    for (int i = 0; i < 2000 && deaths < 19990; i++)
        make_garbage(MIB);
    ok(deaths >= 19990, "finalizers run as the program allocates (%d of 20000)", deaths);
    ok(deepest < 100, "and do not pile up inside each other");

    GC_gcollect();
    deaths = 0;
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notice);
    apart(one);
    GC_gcollect();
    ok(notices > 0 && deaths == 0 && GC_should_invoke_finalizers(), "on demand, the program is only told");
    ok(GC_invoke_finalizers() == 1 && deaths == 1 && !GC_should_invoke_finalizers(), "and runs them itself");

    revived = counted(16, &deaths);
    GC_finalize_all();
    ok(deaths >= 2, "GC_finalize_all runs those of living objects too");
    return done_testing();
}
