/* Spines are replicated while they are being written and read. Each case holds a thread at the worst moment. */
#include "support.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

#include <sys/wait.h>

enum { LENGTH = 30000 };

static rtgc_array *subject;
static _Atomic uint64_t appends, appends_between_copy_and_switch;

static rtgc_array *numbered(size_t length)
{
    rtgc_array *array = rtgc_array_new(sizeof(size_t), length);
    for (size_t i = 0; i < length; i++)
        *(size_t *)rtgc_array_at(array, i) = i;
    return array;
}

static bool is_numbered(const rtgc_array *array)
{
    for (size_t i = 0; i < rtgc_array_length(array); i++)
        if (*(size_t *)rtgc_array_at(array, i) != i)
            return false;
    return true;
}

static void dawdle(enum race_point point)
{
    if (point == RACE_SPINE_WRITTEN) {
        appends++;
        os_sleep(100 * MICROSECOND);
    } else if (point == RACE_SPINE_COPIED) {
        uint64_t before = appends;
        os_sleep(MILLISECOND);
        appends_between_copy_and_switch += appends - before;
    }
}

static void while_building(void)
{
    bool whole = true;
    race_hook = dawdle;
    while (appends_between_copy_and_switch < 200)
        whole &= is_numbered(numbered(10 * LENGTH));
    ok(whole, "leaves that were added after the copy was made are in it");
}

static __thread bool holding;
static _Atomic bool held, released;

static void hold_reader(enum race_point point)
{
    if (point != RACE_SPINE_READ || !holding)
        return;
    holding = false;
    held = true;
    while (!released)
        sleep_us(100);
}

static void *read_by_span(void *unused)
{
    holding = true;
    return rtgc_array_span(subject, LENGTH - 1).data;
}

static void *read_slowly(void *unused)
{
    holding = true;
    return rtgc_array_at_slow_(subject, LENGTH - 1);
}

static pthread_t start_held(void *(*reader)(void *))
{
    rtgc_root_add(&subject);
    rtgc_set(&subject, numbered(LENGTH));
    race_hook = hold_reader;
    pthread_t thread = start_thread(reader, NULL);
    while (!held)
        sleep_us(100);
    return thread;
}

/* Returns how often the subject's spine moved. */
static uint32_t churn(void)
{
    uint32_t version = subject->version_;
    for (int i = 0; i < 4; i++) {
        numbered(LENGTH);
        rtgc_collect();
    }
    return subject->version_ - version;
}

static void finish(pthread_t reader)
{
    released = true;
    ok(join_thread(reader) == rtgc_array_at(subject, LENGTH - 1), "the reader finds its element");
    ok(churn() >= 2 && is_numbered(subject), "and spines go on moving");
}

static void unpinned_reader(void)
{
    pthread_t reader = start_held(read_by_span);
    ok(churn() >= 2, "a reader sleeps until the place of its spine has been reused");
    finish(reader);
}

static void churn_in_child(void)
{
    must(churn() >= 2 && is_numbered(subject));
}

static void pinned_reader(void)
{
    pthread_t reader = start_held(read_slowly);
    ok(churn() <= 1, "a reader with a pin holds up the spines, but not the cycles");
    is(in_child(churn_in_child).status, 0, "a child of fork is rid of the pin");
    finish(reader);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"building", while_building, NULL}, {"unpinned", unpinned_reader, NULL}, {"pinned", pinned_reader, NULL}};
    setenv("RTGC_ARRAYS", "fragmented", 1);
    setenv("RTGC_STRESS", "1", 1);
    return run_cases(argv, cases, COUNT(cases));
}
