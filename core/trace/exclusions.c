#include "core/trace/exclusions.h"

#include "core/os/range_set.h"

#include <string.h>

struct range_list exclusions;

void exclusions_clear(void)
{
    exclusions.count = 0;
}

void exclusions_add(struct range range)
{
    if (!exclusions.count)
        range_list_clear(&exclusions);
    if (range_bytes(range))
        range_list_add(&exclusions, range);
}

void exclusions_settle(void)
{
    range_set_settle(&exclusions);
}

/* If there is no memory for the part above `range`, that is lifted too, which only has more scanned. */
void exclusions_lift(struct range range)
{
    struct range *items = range_list_items(&exclusions);
    for (size_t i = range_set_first_beyond(&exclusions, range.start);
         i < exclusions.count && items[i].start < range.end; i++) {
        const struct range above = {range.end, items[i].end};
        items[i].end = max_of(items[i].start, range.start);
        if (range_bytes(above) && region_ensure(&exclusions.region, (exclusions.count + 1) * sizeof above)) {
            memmove(&items[i + 2], &items[i + 1], (exclusions.count++ - i - 1) * sizeof above);
            items[i + 1] = above;
        }
    }
}

struct range exclusions_next_part(struct range *rest)
{
    const struct range *items = range_list_items(&exclusions);
    struct range part = *rest;
    for (size_t i = range_set_first_beyond(&exclusions, part.start); i < exclusions.count && items[i].start < part.end;
         i++)
        if (items[i].start <= part.start)
            part.start = items[i].end;
        else if (range_bytes(items[i]))
            part.end = items[i].start;
    rest->start = part.end;
    return part;
}

bool exclusions_touch(struct range range)
{
    const size_t index = range_set_first_beyond(&exclusions, range.start);
    return index < exclusions.count && range_list_items(&exclusions)[index].start < range.end;
}
