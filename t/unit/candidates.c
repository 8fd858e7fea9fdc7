/* A candidate stays in the sieve's sight, or stops being one, whatever the program does to it. */
#include "support.h"

#include "core/cycle/sweep.h"
#include "core/threads/collector_thread.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"

static const struct plan plan = {.kind = CYCLE_FULL, .sieves = true};
#define KEY 0x5deece66d1234567u

static bool counts_as_marked(uintptr_t address)
{
    const struct cell cell = cell_known_at(address);
    return marked_cells(plan, cell.span, cell.index / 64) & cell_bit(cell);
}

static void choose_everything(void)
{
    pages_use(page_files_open());
    must(markers_leader() && reader_begin() && roots_list_mappings() && kernel_roots_begin());
    markers_start(plan, 0);
    sweep_clear_marks();
    must(sift_begin(plan));
}

static void reborn(void)
{
    collector_suspend();
    char *old = malloc(MIB), *volatile neighbour = malloc(MIB);
    const struct span *record = span_at((uintptr_t)old);
    choose_everything();
    ok(!counts_as_marked((uintptr_t)old), "an unmarked block is a candidate");
    free(old);
    char *larger = malloc(8 * MIB);
    must(span_at((uintptr_t)larger) == record);
    ok(counts_as_marked((uintptr_t)larger), "the next block to have its record is none");
    ok(!counts_as_marked((uintptr_t)neighbour), "its neighbour still is");
    free(larger);
    free(neighbour);
}

static __attribute__((noinline)) uintptr_t hidden_block(void)
{
    return (uintptr_t)malloc(MIB) ^ KEY;
}

/* The table of notes is static data, and so is read with that. */
static void read_static_data(void)
{
    extern char __bss_start[], _end[]; // NOLINT(bugprone-reserved-identifier)
    marker_scan(markers_leader(), (struct range){(uintptr_t)__bss_start, (uintptr_t)_end});
}

static void grown(void)
{
    collector_suspend();
    const uintptr_t other = hidden_block(), hidden = hidden_block();
    choose_everything();
    must((uintptr_t)realloc((void *)(hidden ^ KEY), 2 * MIB) == (hidden ^ KEY));
    read_static_data();
    ok(counts_as_marked(hidden ^ KEY), "a candidate that grows in place is kept, since the sieve lacks its new part");
    ok(!counts_as_marked(other ^ KEY), "another is not");
}

static void no_cycles(void)
{
    unsetenv("RTGC_STRESS");
}

int main(int argc, char **argv)
{
    (void)argc;
    static const struct test_case cases[] = {{"reborn", reborn, no_cycles}, {"grown", grown, no_cycles}};
    return run_cases(argv, cases, COUNT(cases));
}
