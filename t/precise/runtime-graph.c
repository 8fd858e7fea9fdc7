#define GRAPH_TYPE RTGC_TYPE
#include "runtime-graph.h"

static void with_nan_boxes(void)
{
    use_nan_boxes();
    runtime_graphs();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"nan-boxes", with_nan_boxes, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
