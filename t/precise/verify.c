/* RTGC_VERIFY names what the program did wrong. */
#include "typed.h"

#include <signal.h>
#include <sys/wait.h>

typedef struct account {
    long balance;
    struct account *partner, *owner;
} account;
RTGC_TYPE(account_type, account, partner, owner);

static account *root, *forgotten;
static uintptr_t hidden;

static void hide_an_account(void)
{
    rtgc_set(&root, rtgc_new(&account_type));
    hidden = disguised(rtgc_new(&account_type));
}

/* Writes an object that the collector has missed into a live one, behind the barrier's back. */
static void miss_a_barrier(void)
{
    rtgc_root_add(&root);
    apart(hide_an_account);
    rtgc_collect();
    root->owner = (account *)~hidden;
    rtgc_collect();
}

static void fill_forgotten(void)
{
    forgotten = rtgc_new(&account_type);
}

static void forget_a_global(void)
{
    apart(fill_forgotten);
    rtgc_collect();
}

static account **volatile block;

static void fill_block(void)
{
    block = calloc(4, sizeof *block);
    block[2] = rtgc_new(&account_type);
}

static void forget_a_slot(void)
{
    apart(fill_block);
    rtgc_collect();
}

RTGC_TYPE(careless_type, account, partner);

static void fill_unlisted(void)
{
    rtgc_set(&root, rtgc_new(&careless_type));
    rtgc_store(root, owner, rtgc_new(&account_type));
}

static void forget_a_field(void)
{
    rtgc_root_add(&root);
    apart(fill_unlisted);
    rtgc_collect();
}

#define NAN_TAG 0xfffc000000000000

static uintptr_t *place, tag;

static void fill_place(void)
{
    *place = (uintptr_t)rtgc_new(&account_type) | tag;
}

static void forget(void *where, uintptr_t with_tag)
{
    place = where;
    tag = with_tag;
    apart(fill_place);
    rtgc_collect();
    rtgc_keep_alive(where);
}

static void forget_thread_local(void)
{
    static __thread account *mine;
    forget(&mine, 0);
}

static void forget_tagged_global(void)
{
    forget(&forgotten, 2);
}

static void forget_mapping(void)
{
    forget(map_private(PAGE), 0);
}

static void hide_in_data(void)
{
    forget((char *)rtgc_new_data(64) + 8, 0);
}

static void hide_in_data_array(void)
{
    forget(rtgc_array_at(rtgc_array_new(16, 100), 3), 0);
}

static void box_a_field(void)
{
    forget(&RTGC_NEW(account_type)->owner, NAN_TAG);
}

static void box_a_local(void)
{
    uintptr_t local;
    forget(&local, NAN_TAG);
}

typedef struct counter {
    struct counter *next;
    long count;
} counter;
RTGC_MOVABLE_TYPE(counter_type, counter, next);

static counter *counters;

static void make_counters(void)
{
    for (int i = 0; i < 100000; i++) {
        counter *made = RTGC_NEW(counter_type);
        if (i % 100 == 0) {
            rtgc_store(made, next, counters);
            rtgc_set(&counters, made);
        }
    }
}

/* Rounds of moving follow each other, so sooner or later the loop has an old address. */
static void write_with_arrow(void)
{
    rtgc_root_add(&counters);
    apart(make_counters);
    while (rtgc_stat("precise_cycles") < 2000)
        for (counter *each = rtgc_get(&counters); each; each = rtgc_load(each, next))
            each->count++;
}

static void behave(void)
{
    rtgc_root_add(&forgotten);
    forget_a_global();
    churn(&account_type, 100000);
    rtgc_root_remove(&forgotten);
    rtgc_collect();
}

static struct outcome expect(void (*run)(void), const char *first, const char *second, const char *name)
{
    struct outcome outcome = in_child(run);
    if (!ok(strstr(outcome.errors, first) && strstr(outcome.errors, second), "%s", name))
        fprintf(stderr, "# expected \"%s\" and \"%s\" in: %s\n", first, second, outcome.errors);
    return outcome;
}

static void reports(void)
{
    int status =
        expect(miss_a_barrier, "missed barrier", "field owner of the account at 0x", "a missed barrier").status;
    ok(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT, "ends the program");
    expect(forget_a_global, "unregistered root", "the account at 0x", "an unregistered global");
    expect(forget_a_global, "unregistered root", "forgotten", "by its name");
    expect(forget_a_slot, "unregistered root", "offset 16 of the malloc block",
           "an unregistered slot in a malloc block");
    expect(forget_a_field, "unlisted field", "offset 16 of the account", "a field that the type does not list");
    expect(forget_thread_local, "unregistered root", "the account", "a thread-local variable");
    expect(forget_tagged_global, "unregistered root", "forgotten", "a global with a low tag");
    expect(forget_mapping, "unregistered root", "the account", "a slot in a mapping");
    expect(hide_in_data, "reference in plain data", "offset 8 of the data", "a reference in data");
    expect(hide_in_data_array, "reference in plain data", "of the array", "or in an array of data");
    expect(box_a_field, "undescribed tag", "field owner", "a NaN box in a pointer field");
    expect(box_a_local, "undescribed tag", "a local", "or in a local, with no format");
    struct outcome outcome = in_child(behave);
    ok(outcome.status == 0 && !outcome.errors[0], "a correct program hears nothing");
}

static void lost_stores(void)
{
    expect(write_with_arrow, "lost store", "movable counter", "a write by -> to a movable object");
}

static void verifying_under_stress(void)
{
    verifying();
    stressed();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"verify", reports, verifying},
                                             {"arrow", lost_stores, verifying_under_stress}};
    return run_cases(argv, cases, COUNT(cases));
}
