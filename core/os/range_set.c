#include "core/os/range_set.h"

#include "core/base/sort.h"

void range_set_settle(struct range_list *list)
{
    struct range *items = range_list_items(list);
    size_t kept = 0;
    SORT_BY(struct range, items, list->count, start);
    for (size_t i = 0; i < list->count; i++)
        if (kept && items[i].start <= items[kept - 1].end)
            items[kept - 1].end = max_of(items[kept - 1].end, items[i].end);
        else if (range_bytes(items[i]))
            items[kept++] = items[i];
    list->count = kept;
}

size_t range_set_first_beyond(const struct range_list *list, uintptr_t address)
{
    size_t low = 0, high = list->count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (range_list_items(list)[middle].end > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}
