/* Control from code, memory that typed objects own elsewhere, and errors in place of aborts. */
#include "runtime.h"

typedef struct node {
    struct node *next;
    char *buffer;
} node;
RTGC_TYPE(node_type, node, next);

typedef struct file {
    char buffer[4000];
} file;
RTGC_TYPE(file_type, file);

static node *list;

static void settings(void)
{
    ok(rtgc_version() == RTGC_VERSION && rtgc_heap_limit() == SIZE_MAX, "the version and the limit can be read");
    ok(rtgc_configure("RTGC_MOVER", "pin") && RTGC_NEW(node_type) && strcmp(rtgc_stat_text("mover"), "pin") == 0 &&
           !rtgc_configure("RTGC_MOVER", "coco") && errno == EBUSY,
       "the mover can be chosen until the first object is made");
    ok(rtgc_configure("RTGC_HEAP_MAX", "1.5 GiB") && rtgc_heap_limit() == 1536 * MIB,
       "the limit can be set at any time");
    const char *bad[][2] = {
        {"RTGC_HEAP_MAX", "lots"}, {"RTGC_HEAP_MAX", ""}, {"RTGC_NONE", "1"}, {NULL, "1"}, {"RTGC_LOG", NULL}};
    for (size_t i = 0; i < COUNT(bad); i++)
        ok(!rtgc_configure(bad[i][0], bad[i][1]) && errno == EINVAL && rtgc_heap_limit() == 1536 * MIB,
           "bad setting %zu is refused, and changes nothing", i);
    ok(!rtgc_set_heap_limit(1000) && !rtgc_set_growth(0) && rtgc_set_growth(50), "so are bad numbers");
    rtgc_weak *weak = rtgc_weak_new(NULL);
    const uint64_t before = cycles(), ticket = rtgc_collect_request();
    while (!rtgc_collect_is_done(ticket))
        sleep_us(100);
    ok(cycles() > before, "a request is served");
    churn(&node_type, 10000);
    rtgc_collect_precise();
    ok(rtgc_stat("typed_reclaimed_bytes") > 100000 && rtgc_stat("pauses") == 0 && rtgc_weak_is_cleared(weak),
       "a precise collection reclaims with no pause");
}

static int hook_calls;

static bool raise_limit(size_t bytes)
{
    must(bytes == sizeof(node) && !RTGC_NEW(file_type));
    return hook_calls++ == 0 && rtgc_set_heap_limit(8 * MIB);
}

static void at_the_limit(void)
{
    rtgc_root_add(&list);
    must(rtgc_set_heap_limit(4 * MIB) && !rtgc_on_out_of_memory(raise_limit));
    size_t count = 0;
    for (node *made; (made = RTGC_NEW(node_type)); count++) {
        rtgc_store(made, next, list);
        rtgc_set(&list, made);
    }
    ok(errno == ENOMEM && hook_calls == 2 && count * sizeof(node) > 6 * MIB && count * sizeof(node) < 8 * MIB,
       "the hook can make room, or let the allocation fail");
    must(rtgc_on_out_of_memory(NULL) == raise_limit);
    static node *handles[20000];
    size_t added = 0;
    while (added < COUNT(handles) && rtgc_root_try_add(&handles[added]))
        added++;
    ok(added < COUNT(handles) && errno == ENOMEM, "rtgc_root_try_add fails at the limit");
    for (; added < COUNT(handles); added++)
        rtgc_root_add(&handles[added]);
    for (size_t i = 0; i < COUNT(handles); i++) {
        rtgc_set(&handles[i], list);
        rtgc_set(&list, list->next);
        rtgc_store(handles[i], next, handles[i]);
    }
    rtgc_set(&list, NULL);
    rtgc_collect_precise();
    churn(&node_type, count);
    size_t kept = 0;
    for (size_t i = 0; i < COUNT(handles); i++)
        kept += handles[i]->next == handles[i] && rtgc_root_try_remove(&handles[i]);
    is(kept, COUNT(handles), "rtgc_root_add goes beyond it, and its roots work");
    ok(!rtgc_root_try_remove(&handles[0]) && !rtgc_root_try_add((char *)handles + 1) &&
           !rtgc_root_try_add(&handles[0]->next) && !rtgc_try_unpin(handles[0]) && errno == EINVAL,
       "misuse is an error in the forms that try");
}

enum { WRAPPERS = 40 };
static _Atomic long finalized;

static void drop_buffer(void *object, void *data)
{
    free(((node *)object)->buffer);
    rtgc_external_remove((size_t)data);
    finalized++;
}

/* The wrappers themselves are far too small to start a cycle. */
static void make_wrappers(size_t malloc_bytes, size_t external_bytes)
{
    for (int i = 0; i < WRAPPERS; i++) {
        node *wrapper = RTGC_NEW(node_type);
        wrapper->buffer = malloc_bytes ? malloc(malloc_bytes) : NULL;
        rtgc_external_add(external_bytes);
        must(rtgc_finalizer_add(wrapper, drop_buffer, (void *)external_bytes));
    }
}

static void expect_a_cycle(const char *name)
{
    enum { PATIENCE_MS = 20000 };
    for (int waited = 0; !finalized && waited < PATIENCE_MS; waited++)
        sleep_us(1000);
    ok(finalized > 0, "%s", name);
}

static void owned_blocks(void)
{
    make_wrappers(512 * KIB, 0);
    expect_a_cycle("malloc blocks that finalizable objects own bring cycles on");
}

static void external(void)
{
    make_wrappers(0, MIB);
    expect_a_cycle("so do external bytes");
    scrub();
    rtgc_collect_precise();
    rtgc_finalizers_wait();
    ok(rtgc_stat("external_bytes") == (size_t)(WRAPPERS - finalized) * MIB, "which are counted");
}

static void finish_slowly(void *object, void *data)
{
    if (++finalized % 64 == 0)
        sleep_us(3000);
}

static void finalizable_at_limit(void)
{
    must(rtgc_set_heap_limit(4 * MIB));
    long made = 0;
    for (file *garbage;
         made < 4000 && (garbage = RTGC_NEW(file_type)) && rtgc_finalizer_add(garbage, finish_slowly, NULL);)
        made++;
    is(made, 4000, "an allocation at the limit waits for slow finalizers");
}

static void keeping(void)
{
    calm();
    setenv("RTGC_LEAKS", "keep", 1);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"settings", settings, keeping},
        {"limit", at_the_limit, keeping},
        {"blocks", owned_blocks, keeping},
        {"external", external, keeping},
        {"finalizers", finalizable_at_limit, keeping},
    };
    return run_cases(argv, cases, COUNT(cases));
}
