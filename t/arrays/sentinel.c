/* Elements that are kept in the sentinel, as a short array or as a tail, are like any others. */
#include "layouts.h"

enum { FRAGMENT = 256, COST = 283, LONGEST = 1100 };

static rtgc_array *table;

static bool bytes_are_sound(size_t size, size_t length)
{
    const size_t alignment = size & -size & 63 ? size & -size : 64;
    rtgc_array *array = rtgc_array_new(size, length);
    static char copy[LONGEST * 8];
    bool sound = true;
    for (size_t i = 0; i < length; i++) {
        char *element = rtgc_array_at(array, i);
        sound &= filled_with(element, 0, size) && (uintptr_t)element % alignment == 0;
        memset(element, (int)(~i & 255), size);
    }
    rtgc_array_read(array, 0, copy, length);
    for (size_t i = 0; i < length; i++)
        sound &= filled_with(copy + i * size, (int)(~i & 255), size) && rtgc_array_span(array, i).length <= length - i;
    return sound && rtgc_array_length(array) == length && rtgc_array_element_bytes(array) == size;
}

/* Every length, so that the tail has each size and is the head of a group, up to beyond an inline spine. */
static void references(void)
{
    rtgc_root_add(&table);
    rtgc_set(&table, rtgc_ref_array_new(LONGEST));
    for (size_t length = 1; length < LONGEST; length++) {
        rtgc_array *array = rtgc_ref_array_new(length);
        rtgc_array_store(table, length, array);
        for (size_t i = length > 33 ? length - 33 : 0; i < length; i++) {
            size_t *object = rtgc_new_data(sizeof *object);
            *object = length * i;
            rtgc_array_store(array, i, object);
        }
    }
    scrub();
    rtgc_collect();
    rtgc_collect();
    size_t lost = 0;
    for (size_t length = 1; length < LONGEST; length++)
        for (size_t i = length > 33 ? length - 33 : 0; i < length; i++)
            lost += *(size_t *)rtgc_array_load(rtgc_array_load(table, length), i) != length * i;
    is(lost, 0, "references at the end of an array of any length keep their objects");
    const uint64_t live = rtgc_stat("typed_live_bytes");
    for (size_t length = 1; length < LONGEST; length++)
        rtgc_array_store(table, length, NULL);
    scrub();
    rtgc_collect();
    ok(rtgc_stat("typed_live_bytes") < live / 10, "which go with the arrays");
}

static void run(void)
{
    references();
    bool sound = true;
    for (size_t size = 1; size <= FRAGMENT; size++)
        for (size_t length = 180 / size; length * size <= (size < 9 ? 7 : 2) * FRAGMENT; length += 1 + length / 211)
            sound &= bytes_are_sound(size, length);
    ok(sound, "elements beside the header are zeroed, aligned and apart");
    ok(rtgc_array_bytes(1, 200) == COST && rtgc_array_bytes(1, 201) == 2 * COST, "200 bytes take one fragment");
    ok(rtgc_array_bytes(1, 688) == 4 * COST && rtgc_array_bytes(1, 680) == 3 * COST, "a tail takes none of its own");
}

int main(int argc, char **argv)
{
    return run_in_each_layout(argv, run);
}
