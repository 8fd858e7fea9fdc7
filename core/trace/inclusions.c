#include "core/trace/inclusions.h"

#include "core/os/range_set.h"

static struct range_list inclusions;

void inclusions_clear(void)
{
    inclusions.count = 0;
    inclusions.incomplete = false;
}

void inclusions_add(struct range range)
{
    if (!inclusions.count && !inclusions.incomplete)
        range_list_clear(&inclusions);
    range_list_add(&inclusions, range);
}

bool inclusions_settle(void)
{
    range_set_settle(&inclusions);
    return !inclusions.incomplete;
}

void inclusions_visit(struct range bounds, struct range_visitor *visitor)
{
    const struct range *items = range_list_items(&inclusions);
    for (size_t i = range_set_first_beyond(&inclusions, bounds.start);
         i < inclusions.count && items[i].start < bounds.end; i++)
        visitor->visit(visitor, range_clip(items[i], bounds));
}
