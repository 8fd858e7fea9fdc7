/* Allocation, roots, and life beside malloc. */
#include "typed.h"

typedef struct node {
    struct node *left, *right;
    long key;
    void *block;
} node;
RTGC_TYPE(node_type, node, left, right);

typedef struct {
    size_t length;
    char text[];
} string;
RTGC_TYPE(string_type, string);

typedef struct {
    node *first;
    node *items[];
} vector;
RTGC_VECTOR_TYPE(vector_type, vector, items, first);

typedef struct {
    char filler[100000];
    node *far[2];
} big;
RTGC_TYPE(big_type, big, far);

typedef struct {
    _Alignas(256) char byte;
} aligned;
RTGC_TYPE(aligned_type, aligned);
RTGC_TYPE(char_type, char);

static node *root;
static rtgc_weak *weak;

static node *keyed(long key)
{
    node *made = rtgc_new(&node_type);
    made->key = key;
    return made;
}

static void collect_and_churn(void)
{
    scrub();
    rtgc_collect();
    churn(&node_type, 50000);
}

static void fresh_objects(void)
{
    bool zeroed = true;
    for (int i = 0; i < 1000000; i++) {
        node *made = rtgc_new(&node_type);
        zeroed &= filled_with(made, 0, sizeof *made);
        made->key = -1;
        rtgc_store(made, left, made);
    }
    rtgc_collect();
    ok(zeroed, "objects are zeroed, reused ones too");
    ok(rtgc_stat("typed_live_bytes") < 100 * KIB, "cyclic garbage goes");
    uintptr_t low_bits = 0;
    for (int i = 0; i < 3; i++)
        low_bits |= (uintptr_t)rtgc_new(&aligned_type) | (uintptr_t)rtgc_new_flex(&aligned_type, 70);
    ok(low_bits % 256 == 0, "a type's alignment is kept");
    const char *tiny = rtgc_new(&char_type);
    ok(tiny != rtgc_new(&char_type), "tiny objects are distinct");
    ok(!rtgc_new_data(SIZE_MAX) && !rtgc_new_flex(&string_type, SIZE_MAX - 4) && !rtgc_new_data(SIZE_MAX / 4),
       "an impossible size gives NULL");

    node *pair[2] = {keyed(1), keyed(2)}, **at = pair;
    long evaluations = 0;
    rtgc_store(*at++, key, evaluations++);
    (void)rtgc_load(*at--, key);
    ok(rtgc_cas(*at++, key, evaluations++ - 1, evaluations++ * 0 + 5) && at == pair + 1 && evaluations == 3 &&
           pair[0]->key == 5,
       "each argument is evaluated once");
    ok(!rtgc_cas(pair[0], left, pair[1], pair[0]) && rtgc_cas(pair[0], left, NULL, pair[1]) && pair[0]->left == pair[1],
       "a swap needs the expected value");
}

static void lengths(void)
{
    enum { SIZES = 300, ITEMS = 200000 };
    string *strings[SIZES];
    for (size_t i = 0; i < SIZES; i++) {
        strings[i] = rtgc_new_flex(&string_type, i * i * 4);
        must(filled_with(strings[i]->text, 0, i * i * 4));
        strings[i]->length = i * i * 4;
        memset(strings[i]->text, (int)i, i * i * 4);
    }
    vector *long_one = rtgc_new_flex(&vector_type, ITEMS * sizeof(node *));
    for (long i = 0; i < ITEMS; i++)
        rtgc_store(long_one, items[i], keyed(i));
    rtgc_store(long_one, first, keyed(-1));
    big *large = rtgc_new(&big_type);
    rtgc_store(large, far[1], keyed(-2));
    char *volatile end = (char *)memset(rtgc_new_data(64), 'x', 64) + 64;
    char *copy = rtgc_strdup("a copy");
    collect_and_churn();

    bool intact = long_one->first->key == -1 && large->far[1]->key == -2;
    for (long i = 0; i < ITEMS; i++)
        intact &= long_one->items[i]->key == i;
    ok(intact, "vectors and large objects keep what they refer to");
    for (size_t i = 0; i < SIZES; i++)
        intact &= strings[i]->length == i * i * 4 && filled_with(strings[i]->text, (int)i, i * i * 4);
    ok(intact && strcmp(copy, "a copy") == 0, "strings of every length stay intact");
    ok(filled_with(end - 64, 'x', 64), "a pointer to the end of a string keeps it");
}

static void large_garbage(void)
{
    for (int i = 0; i < 1000; i++)
        memset(rtgc_new_data(MIB), 1, MIB);
    ok(peak_resident_bytes() < 500 * MIB, "large garbage is collected with no call to rtgc_collect");
}

static void fill_root(void)
{
    rtgc_set(&root, keyed(7));
    rtgc_store(root, left, keyed(8));
    rtgc_set(&weak, rtgc_weak_new(root->left));
}

static void check_root(void)
{
    ok(root->key == 7 && root->left->key == 8 && rtgc_weak_get(weak) == root->left, "a root keeps its objects");
}

enum { SLOTS = 50000 };
static node **slots;

static void fill_slots(void)
{
    for (long i = 0; i < SLOTS; i++) {
        slots[i] = keyed(i);
        rtgc_root_add(&slots[i]);
    }
}

static void remove_unknown_root(void)
{
    rtgc_root_remove(&slots);
}

static void roots(void)
{
    rtgc_root_add(&weak);
    rtgc_root_add(&root);
    rtgc_root_add(&root);
    apart(fill_root);
    rtgc_root_remove(&root);
    collect_and_churn();
    apart(check_root);
    rtgc_root_remove(&root);
    collect_and_churn();
    ok(!rtgc_weak_get(weak), "until it has been removed as often as it was added");

    slots = calloc(SLOTS, sizeof *slots);
    apart(fill_slots);
    collect_and_churn();
    bool intact = true;
    for (long i = 0; i < SLOTS; i++) {
        intact &= slots[i]->key == i;
        rtgc_root_remove(&slots[i]);
    }
    ok(intact, "slots in a malloc block are roots, with the values they had when added");
    free(slots);
    const uint64_t before = rtgc_stat("typed_reclaimed_bytes");
    rtgc_collect();
    ok(rtgc_stat("typed_reclaimed_bytes") - before > SLOTS * sizeof(node) * 99 / 100, "and let go when removed");
    ok(strstr(in_child(remove_unknown_root).errors, "not a root"), "removing an unknown root is reported");
}

enum { BLOCKS = 2000, BLOCK_BYTES = 10000 };

static void hang_blocks(void)
{
    for (int i = 0; i < BLOCKS; i++) {
        node *made = keyed(i);
        made->block = memset(malloc(BLOCK_BYTES), 'b', BLOCK_BYTES);
        rtgc_store(made, left, root);
        rtgc_set(&root, made);
    }
}

static void check_blocks(void)
{
    bool intact = true;
    for (node *at = root; at; at = at->left)
        intact &= filled_with(at->block, 'b', BLOCK_BYTES);
    ok(intact, "typed objects keep malloc blocks alive");
    for (node *at = root; at; at = at->left)
        rtgc_store(at, left, at->left && at->key > BLOCKS - 10 ? at->left : NULL);
}

static void mixed_with_malloc(void)
{
    rtgc_root_add(&root);
    apart(hang_blocks);
    rtgc_collect();
    leak(32 * MIB);
    rtgc_collect();
    uint64_t before = rtgc_stat("reclaimed_bytes");
    apart(check_blocks);
    rtgc_collect();
    ok(rtgc_stat("reclaimed_bytes") - before > BLOCKS * BLOCK_BYTES * 9 / 10, "and the blocks go when the objects do");
}

static void small_heap(void)
{
    calm();
    setenv("RTGC_HEAP_MAX", "24M", 1);
}

static void fill_heap(void)
{
    size_t bytes = 0;
    for (node *made; (made = rtgc_new(&node_type)); bytes += sizeof *made) {
        made->key = (long)bytes;
        rtgc_store(made, left, root);
        rtgc_set(&root, made);
    }
    ok(bytes > 18 * MIB && bytes < 24 * MIB && errno == ENOMEM, "NULL comes at the limit, after %zu bytes", bytes);
    for (node *at = root; at; at = at->left)
        must(at->key == (long)(bytes -= sizeof *at));
    rtgc_set(&root, NULL);
}

static void churn_hard(void)
{
    churn(&node_type, 100 * MIB / sizeof(node));
}

static void churn_a_little(void)
{
    churn(&node_type, 16 * MIB / sizeof(node));
}

static void heap_limit(void)
{
    rtgc_root_add(&root);
    apart(fill_heap);
    const void *volatile most = rtgc_new_data(18 * MIB);
    pthread_t threads[24];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(apart_main, churn_a_little);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    ok(most, "the program goes on, and none of many threads is refused for the others' garbage");
}

static void *use_argument(void *argument)
{
    node *given = argument;
    churn(&node_type, 2000);
    return given->key == 42 ? keyed(43) : NULL;
}

static OPAQUE pthread_t start_with_object(void)
{
    return start_thread(use_argument, keyed(42));
}

static void thread_arguments(void)
{
    bool intact = true;
    for (int i = 0; i < 100; i++) {
        pthread_t thread = start_with_object();
        scrub();
        sleep_us(i * 20);
        node *result = join_thread(thread);
        intact &= result && result->key == 43;
    }
    ok(intact, "a thread's argument and result survive");
}

static void collect_in_child(void)
{
    churn(&node_type, 200000);
    rtgc_collect();
    must(root->key == 7 && root->left->key == 8 && rtgc_stat("typed_live_bytes") < MIB);
}

static void forks(void)
{
    rtgc_root_add(&root);
    rtgc_root_add(&weak);
    apart(fill_root);
    pthread_t other = start_thread(apart_main, churn_hard);
    int failures = 0;
    for (int i = 0; i < 10; i++)
        failures += in_child(collect_in_child).status != 0;
    join_thread(other);
    is(failures, 0, "a child forked while cycles run keeps its objects and collects");
}

static void without_kernel_help(void)
{
    refuse_syscall(SYS_userfaultfd, EPERM);
    refuse_syscall(SYS_fork, EPERM);
    rtgc_root_add(&root);
    rtgc_root_add(&weak);
    apart(fill_root);
    churn_hard();
    check_root();
    ok(rtgc_stat("typed_reclaimed_bytes") > 10 * MIB, "garbage goes without userfaultfd");
    is(rtgc_stat("pauses"), 0, "and no pause holds threads together");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"fresh", fresh_objects},
        {"lengths", lengths, stressed},
        {"large", large_garbage},
        {"roots", roots, calm},
        {"malloc", mixed_with_malloc},
        {"limit", heap_limit, small_heap},
        {"threads", thread_arguments, stressed},
        {"fork", forks, stressed},
        {"no-kernel-help", without_kernel_help, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
