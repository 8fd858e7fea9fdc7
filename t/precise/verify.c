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
    struct outcome outcome = in_child(behave);
    ok(outcome.status == 0 && !outcome.errors[0], "a correct program hears nothing");
}

static void verifying(void)
{
    /* Were standard error a file at the start, the collector would go on writing there after a child's dup2. */
    must(dup2(STDOUT_FILENO, STDERR_FILENO) == STDERR_FILENO);
    calm();
    setenv("RTGC_VERIFY", "1", 1);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"verify", reports, verifying}};
    return run_cases(argv, cases, COUNT(cases));
}
