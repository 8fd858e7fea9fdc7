#define GRAPH_TYPE RTGC_MOVABLE_TYPE
#include "typed-graph.h"

static void moving_graphs(void)
{
    random_graphs();
    ok(rtgc_stat("moved_objects") > 100, "nodes moved meanwhile");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {STRESSED_WITH_EACH_MOVER("graphs", moving_graphs)};
    return run_cases(argv, cases, COUNT(cases));
}
