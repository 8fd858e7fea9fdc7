/* rtgc.hpp, and C++ objects that are passed and returned by value. */
#include "typed.h"

#include <atomic>
#include <rtgc.hpp>
#include <string>
#include <vector>

static std::atomic<long> alive;

struct base {
    virtual ~base() = default;
    virtual long sum() const = 0;
};

struct branch : base {
    std::string name;
    rtgc::member<branch> left, others[2];
    long key;

    branch(long number, branch *below) : name(100, 'x'), left(below), key(number)
    {
        if (number < 0)
            throw number;
        alive++;
    }

    ~branch() override
    {
        alive--;
    }

    long sum() const override
    {
        return key + (left ? left->sum() : 0) + (others[1] ? others[1]->sum() : 0);
    }

    void trace(rtgc::tracer &visit) const
    {
        visit(left, others);
    }
};

struct point {
    alignas(64) long x;
};

enum { MANY = 300 };
static std::vector<rtgc::root<branch>> kept;

static void make_branches()
{
    for (long i = 0; i < MANY; i++) {
        branch *made = rtgc::make<branch>(i, rtgc::make<branch>(1, nullptr));
        made->others[1] = rtgc::make<branch>(2, nullptr);
        made->left->others[0] = made;
        if (i % 3 == 0)
            kept.insert(kept.begin(), made);
    }
}

static void settle()
{
    rtgc_collect_precise();
    rtgc_finalizers_wait();
}

static long sum;

static void add_up()
{
    for (const rtgc::root<branch> &each : kept)
        sum += each->sum() - each->key + (long)(*each).name.size();
    rtgc_object_info info;
    ok(rtgc_object_describe(kept[0], &info) && strcmp(info.name, "branch") == 0, "the type has the class's name");
}

static void make_for_queue()
{
    rtgc::root<rtgc_queue> queue = rtgc_queue_new();
    static rtgc_queue *shared;
    shared = queue;
    apart([] { rtgc::make_on<branch>(shared, 1, nullptr); });
    shared = nullptr;
    settle();
    ok(alive == 1 && rtgc_queue_run(queue, 5) == 1 && alive == 0, "make_on leaves the destructor to a queue");
}

static void classes()
{
    apart(make_branches);
    settle();
    is(alive, MANY, "destructors run for what is unreachable, cycles too");
    apart(add_up);
    is(sum, MANY / 3 * 103, "roots in a vector, and members, keep the rest");
    apart([] {
        try {
            rtgc::make<branch>(-1, nullptr);
        } catch (long) {
            kept.clear();
        }
    });
    settle();
    is(alive, 0, "none runs for an object whose constructor threw");
    make_for_queue();
    is((uintptr_t)rtgc::make<point>() % alignof(point), 0, "a plain struct needs no trace method, and is aligned");
}

struct node {
    long key;
};
RTGC_TYPE(node_type, node);

enum { ITEMS = 128 };
static long lost;

/* Its destructor puts it in the caller's frame. */
struct bundle {
    node *items[ITEMS];

    ~bundle()
    {
        rtgc_keep_alive(this);
    }
};

static OPAQUE bundle shuffle(bundle passed)
{
    bundle result;
    node *spare[ITEMS], *scratch = nullptr;
    RTGC_FRAME(scratch);
    node **const places[] = {passed.items, result.items};
    for (int i = 0; i < ITEMS; i++)
        for (node **items : {places[0], places[1], +spare})
            (items[i] = rtgc_new(&node_type))->key = 1;
    for (uint64_t random = test_seed(); rtgc_stat("precise_cycles") < 40;)
        for (int i = 0; i < 1000; i++) {
            const uint64_t choice = next_random(&random);
            std::swap(places[choice >> 63][choice % ITEMS], spare[choice / ITEMS % ITEMS]);
            lost += spare[choice / ITEMS % ITEMS]->key != 1;
        }
    return result;
}

static void by_value()
{
    shuffle(bundle());
    is(lost, 0, "objects that are passed and returned by value need no barrier");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"classes", classes, stressed}, {"by-value", by_value, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
