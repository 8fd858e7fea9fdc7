#define GRAPH_TYPE RTGC_TYPE
#include "typed-graph.h"

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"graphs", random_graphs, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
