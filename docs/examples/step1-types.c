/* Step 1: typed objects, a store barrier and a root. */
#include <rtgc.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct entry {
    struct entry *next;
    char *text;
    long number;
} entry;
RTGC_TYPE(entry_type, entry, next, text);

static entry *history;

static void remember(long number)
{
    char text[32];
    snprintf(text, sizeof text, "entry %ld", number);
    entry *added = rtgc_new(&entry_type);
    if (!added)
        exit(1);
    added->number = number;                     /* plain data is written plainly */
    rtgc_store(added, text, rtgc_strdup(text)); /* references go through the barrier */
    rtgc_store(added, next, rtgc_get(&history));
    rtgc_set(&history, added);
}

int main(void)
{
    rtgc_root_add(&history);
    for (long i = 1; i <= 300000; i++) {
        remember(i);
        if (i > 3)
            rtgc_store(history->next->next, next, NULL); /* keep three; the collector takes the rest */
    }
    for (entry *at = history; at; at = at->next)
        puts(at->text);
    return 0;
}
