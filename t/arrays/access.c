/* What keeps an array alive, what an array keeps alive, and what is refused, at each level. */
#include "layouts.h"

#include <signal.h>
#include <sys/wait.h>

static const size_t lengths[] = {1, 23, 24, 25, 26, 33, 700, 800, 20000, 200000};

static rtgc_weak *weak;
static rtgc_array *data, *references;

__attribute__((noinline)) static uint64_t *last_element_only(size_t length)
{
    rtgc_array *array = rtgc_array_new(sizeof(uint64_t), length);
    for (size_t i = 0; i < length; i++)
        *(uint64_t *)rtgc_array_at(array, i) = i;
    rtgc_set(&weak, rtgc_weak_new(array));
    return rtgc_array_at(array, length - 1);
}

static void *survives_by_element(void *length)
{
    uint64_t *volatile element = last_element_only((size_t)length);
    scrub();
    rtgc_collect();
    rtgc_array *array = rtgc_weak_get(weak);
    bool whole = array && rtgc_array_at(array, (size_t)length - 1) == element;
    for (size_t i = 0; whole && i < (size_t)length; i++)
        whole = *(uint64_t *)rtgc_array_at(array, i) == i;
    return (void *)whole;
}

static void lifetimes(void)
{
    size_t kept = 0, gone = 0;
    rtgc_root_add(&weak);
    for (size_t i = 0; i < COUNT(lengths); i++) {
        /* In a thread, whose stack and registers go with it. */
        kept += join_thread(start_thread(survives_by_element, (void *)lengths[i])) != NULL;
        rtgc_collect();
        gone += !rtgc_weak_get(weak);
    }
    is(kept, COUNT(lengths), "a pointer to an element keeps the whole array");
    is(gone, COUNT(lengths), "which goes when the pointer does");
}

static void hide_in_array(void)
{
    *(void **)rtgc_array_at(data, 999) = canary("an element of a data array");
}

static void *weakly_held(void *array)
{
    void *object = rtgc_new_data(100);
    rtgc_set(&weak, rtgc_weak_new(object));
    return (void *)rtgc_cas_at((void **)rtgc_array_at(array, 999), NULL, object);
}

static void contents(void)
{
    hide(hide_in_array);
    must(join_thread(start_thread(weakly_held, references)));
    rtgc_collect();
    ok(canary_intact(*(void **)rtgc_array_at(data, 999)), "a data array keeps a malloc block");
    ok(rtgc_weak_get(weak) == rtgc_array_load(references, 999), "a slot set by rtgc_cas_at keeps its object");
}

static void shapes(void)
{
    bool sound = true, contiguous = true;
    for (size_t size = 1; size <= RTGC_ARRAY_MAX_ELEMENT;
         size = size < 300 ? size + 1 : (size | 511) + 1 + size / 512 * 512) {
        size_t length = 3 + 9000 / size, alignment = size & -size & 63 ? size & -size : 64;
        rtgc_array *array = rtgc_array_new(size, length);
        for (size_t i = 0; i < length; i++) {
            char *element = rtgc_array_at(array, i);
            sound &= filled_with(element, 0, size) && (uintptr_t)element % alignment == 0;
            memset(element, (int)(i % 255 + 1), size);
        }
        for (size_t i = 0; i < length; i++)
            sound &= filled_with(rtgc_array_at(array, i), (int)(i % 255 + 1), size);
        contiguous &= rtgc_array_span(array, 0).length == length;
    }
    ok(sound, "elements of any size are zeroed, aligned and apart");
    is(contiguous, setting_is("RTGC_ARRAYS", "contiguous"), "arrays are contiguous at that level only");
}

static void past_end(void)
{
    rtgc_array_at(data, 1000);
}

static void negative(void)
{
    rtgc_array_store(references, (size_t)-1, NULL);
}

static void empty(void)
{
    rtgc_array_span(rtgc_array_new(1, 0), 0);
}

static void wrapping_copy(void)
{
    rtgc_array_copy(data, 2, data, 0, SIZE_MAX);
}

static void mixed_copy(void)
{
    rtgc_array_copy(references, 0, data, 0, 1);
}

static void reference_in_data(void)
{
    rtgc_array_store(data, 0, references);
}

static void bytes_in_references(void)
{
    rtgc_array_write(references, 0, &data, 1);
}

static void wide_element(void)
{
    must(!rtgc_array_new(RTGC_ARRAY_MAX_ELEMENT + 1, 1) && errno == EINVAL && !rtgc_array_new(0, 1));
}

static void aborts(void (*misuse)(void), const char *message)
{
    struct outcome outcome = in_child(misuse);
    if (!ok(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT && strstr(outcome.errors, message),
            "aborts with \"%s\"", message))
        fprintf(stderr, "# status %#x, message: %s\n", outcome.status, outcome.errors);
}

static void refusals(void)
{
    aborts(past_end, "index 1000 is out of bounds: the length is 1000");
    aborts(negative, "index 18446744073709551615 is out of bounds");
    aborts(empty, "the length is 0");
    aborts(wrapping_copy, "from array index 2 are out of bounds");
    aborts(mixed_copy, "the same kind");
    aborts(reference_in_data, "from rtgc_ref_array_new");
    aborts(bytes_in_references, "from rtgc_array_new");
    struct outcome outcome = in_child(wide_element);
    ok(outcome.status == 0 && strstr(outcome.errors, "from 1 to 65536 bytes"), "a bad element size gets a message");
    ok(!rtgc_array_new(8, SIZE_MAX / 8 + 2) && errno == ENOMEM && !rtgc_ref_array_new(SIZE_MAX) &&
           !rtgc_array_new(1, (size_t)1 << 40) && rtgc_array_bytes(2, SIZE_MAX) == SIZE_MAX,
       "impossible lengths give NULL");
}

static void run(void)
{
    rtgc_root_add(&data);
    rtgc_root_add(&references);
    rtgc_set(&data, rtgc_array_new(sizeof(void *), 1000));
    rtgc_set(&references, rtgc_ref_array_new(1000));
    lifetimes();
    contents();
    shapes();
    refusals();
}

int main(int argc, char **argv)
{
    return run_in_each_layout(argv, run);
}
