/* The marker is exact with a stack that overflows, with the portable filter and with helpers; and the verifier notices
 * when it is not. */
#include "tap.h"

#include "core/trace/marker.h"

#include <rtgc.h>
#include <signal.h>
#include <sys/wait.h>

enum { NODES = 60000, EDGES = 3, ROOTS = 20000 };

struct node {
    struct node *edges[EDGES];
    uint64_t number;
};

static struct node **volatile roots;
/* The model. Addresses are inverted so that they keep nothing alive. */
static uintptr_t hidden[NODES];
static uint32_t targets[NODES][EDGES], root_targets[ROOTS];
static bool reachable[NODES];

static struct node *node_at(size_t number)
{
    return (struct node *)~hidden[number];
}

/* The first half is a random graph under the roots. The second half points into it, and nothing points to that. */
__attribute__((noinline)) static void build(uint64_t random)
{
    struct node **all = malloc(NODES * sizeof(void *));
    for (size_t i = 0; i < NODES; i++) {
        all[i] = calloc(1, sizeof **all + next_random(&random) % 200);
        hidden[i] = ~(uintptr_t)all[i];
    }
    for (size_t i = 0; i < NODES; i++) {
        all[i]->number = i;
        for (size_t edge = 0; edge < EDGES; edge++)
            all[i]->edges[edge] = all[targets[i][edge] = next_random(&random) % (NODES / 2)];
    }
    roots = malloc(ROOTS * sizeof(void *));
    for (size_t i = 0; i < ROOTS; i++)
        roots[i] = all[root_targets[i] = next_random(&random) % 64];
    explicit_bzero(all, NODES * sizeof(void *));
    free(all);
}

static size_t find_reachable(void)
{
    static uint32_t queue[NODES];
    size_t count = 0;
    memset(reachable, 0, sizeof reachable);
    for (size_t i = 0; i < ROOTS + count * EDGES; i++) {
        const uint32_t number = i < ROOTS ? root_targets[i] : targets[queue[(i - ROOTS) / EDGES]][(i - ROOTS) % EDGES];
        if (!reachable[number])
            queue[count++] = number;
        reachable[number] = true;
    }
    return count;
}

static void check(const char *how, uint64_t seed)
{
    build(seed);
    const size_t live = find_reachable();
    rtgc_collect();
    size_t lost = 0, poisoned = 0;
    for (size_t i = 0; i < NODES; i++) {
        lost += reachable[i] && node_at(i)->number != i;
        poisoned += !reachable[i] && node_at(i)->number != i;
    }
    ok(lost == 0 && live > NODES / 4, "%s, all %zu reachable nodes survive (%zu lost)", how, live, lost);
    ok(poisoned > (NODES - live) * 99 / 100, "%s, the %zu others go (%zu did)", how, NODES - live, poisoned);
}

static size_t forgetful_filter(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found)
{
    return filter_portable(filter, ranges, count, found) / 2;
}

static void check_verifier(void)
{
    int errors[2];
    char message[256] = "";
    const pid_t child = pipe(errors) == 0 ? fork() : -1;
    if (child == 0) {
        dup2(errors[1], STDERR_FILENO);
        marking.filter = forgetful_filter;
        rtgc_collect();
        _exit(0);
    }
    close(errors[1]);
    int status = 0;
    waitpid(child, &status, 0);
    ok(read(errors[0], message, sizeof message - 1) > 0 && strstr(message, "RTGC_VERIFY: the block at") &&
           WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT,
       "a marker that drops pointers is caught before it frees anything");
}

int main(int argc, char **argv)
{
    (void)argc;
    with_settings(argv, "RTGC_STRESS=1", "RTGC_VERIFY=1", "RTGC_MARKERS=3", NULL);
    const uint64_t seed = test_seed();
    check("with three markers", seed);
    /* A snapshot is marked by one thread. Otherwise it is for the scheduler to say in which cycle another gets a turn.
     */
    if (strcmp(rtgc_stat_text("backend"), "fork") != 0) {
        for (int collections = 0; collections < 200 && !rtgc_stat("marker_steals"); collections++)
            rtgc_collect();
        ok(rtgc_stat("marker_steals") > 0, "the markers steal from each other");
    }
    marking.filter = filter_portable;
    check("with the portable filter", seed + 1);
    marking.stack_limit = 8;
    check("with a stack of eight entries", seed + 2);
    marking.stack_limit = SIZE_MAX;
    check_verifier();
    return done_testing();
}
