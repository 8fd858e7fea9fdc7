/* Step 2: RTGC_FRAME keeps the pause short however deep the stack is. */
#include <rtgc.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct cell {
    struct cell *next;
    long number;
} cell;
RTGC_TYPE(cell_type, cell, next);

static void count_down(long number, cell **result)
{
    cell *first = NULL, *rest = NULL;
    RTGC_FRAME(first, rest);
    if (number == 0) {
        rtgc_collect(); /* this thread scans one frame; the collector scans the other 10,000 */
        return;
    }
    first = rtgc_new(&cell_type);
    if (!first)
        exit(1);
    first->number = number;
    count_down(number - 1, &rest);
    rtgc_store(first, next, rest);
    rtgc_set(result, first); /* another function's local, so it takes the barrier */
}

int main(void)
{
    cell *list = NULL;
    RTGC_FRAME(list);
    count_down(10000, &list);
    long sum = 0;
    for (; list; list = list->next)
        sum += list->number;
    printf("%ld\n", sum);
    return 0;
}
