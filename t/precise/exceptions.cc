/* rtgc.h from C++, with exceptions that cross frames. */
#include "typed.h"

#include <stdexcept>

namespace
{

struct node {
    node *next;
    node *more[2];
    long key;
    double weight;
};
RTGC_MOVABLE_TYPE(node_type, node, next, more);

long lost;

node *keyed(long key)
{
    node *made = rtgc_new(&node_type);
    rtgc_store(made, key, key);
    rtgc_store(made, weight, 0.5);
    rtgc_store(made, next, nullptr);
    return made;
}

/* Uses its object while the stack unwinds. */
struct checker {
    node *object;
    long key;
    ~checker()
    {
        lost += rtgc_load(object, key) != key || !rtgc_cas(object, weight, 0.5, 1.5);
    }
};

OPAQUE void descend(long depth)
{
    checker unnamed{keyed(~depth), ~depth};
    node *named = keyed(depth);
    RTGC_FRAME(named);
    rtgc_store(named, more[1], keyed(depth + 1));
    if (depth == 0)
        throw std::runtime_error("bottom");
    try {
        descend(depth - 1);
    } catch (const std::exception &) {
        lost += rtgc_load(rtgc_load(named, more[1]), key) != depth + 1;
        throw;
    }
}

void exceptions()
{
    long caught = 0;
    for (; caught < 5 || rtgc_stat("precise_cycles") < 30; caught++) {
        try {
            descend(500);
        } catch (const std::exception &) {
            must(!rtgc_frames_.youngest);
        }
    }
    is(lost, 0, "exceptions cross frames and lose nothing");
    ok(rtgc_stat("typed_reclaimed_bytes") > 0 && rtgc_stat("broken_frame_lists") == 0, "while garbage goes");
}

} // namespace

int main(int, char **argv)
{
    static const test_case cases[] = {{"exceptions", exceptions, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
