#define GRAPH_TYPE RTGC_MOVABLE_TYPE
#include "runtime-graph.h"

static void moving_graphs(void)
{
    runtime_graphs();
    ok(rtgc_stat("moved_objects") > 100, "nodes moved meanwhile");
}

static void with_nan_boxes(void)
{
    use_nan_boxes();
    moving_graphs();
}

static void with_low_tags(void)
{
    use_low_tags();
    moving_graphs();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"nan-boxes", with_nan_boxes, stressed_pin},
                                             {"low-tags", with_low_tags, stressed_coco}};
    return run_cases(argv, cases, COUNT(cases));
}
