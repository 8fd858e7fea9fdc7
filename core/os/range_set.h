/* Lists of ranges that are kept in address order and apart from each other, so that they can be searched. */
#ifndef CORE_OS_RANGE_SET_H
#define CORE_OS_RANGE_SET_H

#include "core/os/memory.h"

/* Sorts the list, and joins the ranges that touch. */
void range_set_settle(struct range_list *list);
/* The index of the first range that ends above `address`, or the count. */
size_t range_set_first_beyond(const struct range_list *list, uintptr_t address);

#endif
