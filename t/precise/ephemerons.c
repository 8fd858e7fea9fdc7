/* Ephemerons, and finalizers that are cancelled or polled. */
#include "runtime.h"

typedef struct node {
    struct node *next;
    rtgc_finalization *finalization;
    long key;
} node;
RTGC_TYPE(node_type, node, next, finalization);

typedef struct table {
    long unused;
    rtgc_ephemeron *entries[];
} table;
RTGC_VECTOR_TYPE(table_type, table, entries);

/* A pass over all of them for each link would take minutes. */
enum { LINKS = 200000, MANY = 1000 };
static table *all;
static node *first;

static node *keyed(long key, node *next)
{
    node *made = RTGC_NEW(node_type);
    made->key = key;
    rtgc_store(made, next, next);
    return made;
}

static long place_of(long link)
{
    return link * 7919 % LINKS;
}

/* Each value refers to its own key and is the next one's, in an order that no scan of the table follows. */
static void make_chain(void)
{
    rtgc_set(&all, RTGC_NEW_VECTOR(table_type, LINKS));
    rtgc_set(&first, keyed(0, NULL));
    node *key = first;
    for (long i = 0; i < LINKS; i++) {
        node *value = keyed(i + 1, key);
        rtgc_store(all, entries[place_of(i)], rtgc_ephemeron_new(key, value));
        key = value;
    }
}

static long wrong;

static void follow_chain(void)
{
    const node *key = first;
    for (long i = 0; i < LINKS && !wrong; i++) {
        const rtgc_ephemeron *link = all->entries[place_of(i)];
        wrong += !rtgc_ephemeron_has_key(link, key) || rtgc_ephemeron_key(link) != key;
        key = rtgc_ephemeron_value(link);
        wrong += !key || key->key != i + 1 || rtgc_ephemeron_has_key(link, key);
    }
    rtgc_ephemeron_set(all->entries[place_of(LINKS / 2)], NULL);
}

static void chain(void)
{
    rtgc_root_add(&all);
    rtgc_root_add(&first);
    apart(make_chain);
    const uint64_t handshakes = rtgc_stat("handshakes");
    rtgc_collect_precise();
    ok(rtgc_stat("handshakes") - handshakes < 20, "a long chain of ephemerons takes a few handshakes");
    churn(&node_type, LINKS);
    apart(follow_chain);
    is(wrong, 0, "and lives by its first key");
    rtgc_collect_precise();
    for (long i = 0; i < LINKS; i++) {
        const rtgc_ephemeron *link = all->entries[place_of(i)];
        wrong += rtgc_ephemeron_is_cleared(link) != (i > LINKS / 2) || (i > LINKS / 2 && rtgc_ephemeron_value(link));
    }
    is(wrong, 0, "exactly the links beyond a cut are cleared");
    rtgc_collect_precise();
    ok(rtgc_stat("typed_live_bytes") < LINKS * (2 * sizeof(void *) + 32 + sizeof(node) * 2 / 3), "and their values go");
    ok(!rtgc_ephemeron_new(NULL, first) && errno == EINVAL, "a null key is refused");
}

static rtgc_weak *weaks[MANY];

static void make_weaks(void)
{
    rtgc_set(&all, RTGC_NEW_VECTOR(table_type, MANY));
    for (long i = 0; i < MANY; i++) {
        rtgc_root_add(&weaks[i]);
        rtgc_set(&weaks[i], rtgc_weak_new(keyed(i, NULL)));
        rtgc_store(all, entries[i], rtgc_ephemeron_new(keyed(i, NULL), NULL));
    }
}

static void polling(void)
{
    rtgc_root_add(&all);
    apart(make_weaks);
    long cleared;
    bool done = false;
    for (const uint64_t ticket = rtgc_collect_request(); cleared = 0, !done;) {
        done = rtgc_collect_is_done(ticket);
        for (long i = 0; i < MANY; i++)
            cleared += rtgc_weak_is_cleared(weaks[i]) + rtgc_ephemeron_is_cleared(all->entries[i]) +
                       rtgc_ephemeron_has_key(all->entries[i], all);
        if (done)
            is(cleared, 2 * MANY, "tests for being cleared, made all through a cycle, revive nothing");
    }
}

static rtgc_queue *queue;
static rtgc_finalization *handles[MANY];
static long finalized;
static pthread_t poller;

static void finalize(void *object, void *data)
{
    const node *dying = object;
    wrong += dying->key % 4 > 1 || dying->next->key != ~dying->key || ((node *)data)->key != dying->key;
    wrong += rtgc_finalizer_cancel(dying->finalization) || (queue && !pthread_equal(pthread_self(), poller));
    finalized++;
}

static void make_finalizable(void)
{
    for (long i = 0; i < MANY; i++) {
        node *made = keyed(i, keyed(~i, NULL));
        rtgc_store(made, finalization, rtgc_finalizer_register(made, finalize, keyed(i, NULL), queue));
        rtgc_root_add(&handles[i]);
        rtgc_set(&handles[i], made->finalization);
        if (i % 4 == 3 || (i % 4 == 2 && !queue))
            must(rtgc_finalizer_cancel(handles[i]) && !rtgc_finalizer_cancel(handles[i]));
    }
}

static void cancelling(void)
{
    apart(make_finalizable);
    rtgc_collect_precise();
    rtgc_finalizers_wait();
    ok(finalized == MANY / 2 && wrong == 0, "cancelled finalizers do not run, and the others do");
}

static void queues(void)
{
    poller = pthread_self();
    rtgc_root_add(&queue);
    rtgc_set(&queue, rtgc_queue_new());
    must(rtgc_queue_is_empty(queue));
    apart(make_finalizable);
    for (int i = 0; i < 3; i++) {
        rtgc_collect_precise();
        churn(&node_type, 10 * MANY);
    }
    rtgc_finalizers_wait();
    ok(finalized == 0 && !rtgc_queue_is_empty(queue), "finalizers wait in their queue");
    for (long i = 2; i < MANY; i += 4)
        must(rtgc_finalizer_cancel(handles[i]));
    ok(rtgc_queue_run(queue, 10) == 10 && rtgc_queue_run(queue, SIZE_MAX) == MANY / 2 - 10 &&
           rtgc_queue_is_empty(queue),
       "where they can still be cancelled");
    ok(finalized == MANY / 2 && wrong == 0, "they run on the thread that polls, with all that they need");
    for (long i = 0; i < MANY; i++)
        wrong += rtgc_finalizer_cancel(handles[i]);
    is(wrong, 0, "a handle outlasts its finalizer");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"chain", chain, calm},
                                             {"polling", polling, calm},
                                             {"cancel", cancelling, stressed},
                                             {"queues", queues, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
