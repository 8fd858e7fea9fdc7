/* Step 3: movable objects, so that a thinned heap shrinks. */
#include <rtgc.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct record {
    struct record *next;
    long number;
    char name[48];
} record;
RTGC_MOVABLE_TYPE(record_type, record, next);

static record *records;

int main(void)
{
    rtgc_root_add(&records);
    for (long i = 0; i < 200000; i++) {
        record *added = rtgc_new(&record_type);
        if (!added)
            return 1;
        rtgc_store(added, number, i); /* every field of a movable type takes the barrier */
        rtgc_store(added, next, rtgc_get(&records));
        rtgc_set(&records, added);
    }

    for (record *at = rtgc_get(&records); at; at = rtgc_load(at, next)) {
        record *tenth = at;
        for (int i = 0; i < 10 && tenth; i++)
            tenth = rtgc_load(tenth, next);
        rtgc_store(at, next, tenth);
    }
    uint32_t hash = rtgc_hash(rtgc_get(&records));
    rtgc_compact();
    printf("the hash is %s\n", rtgc_hash(rtgc_get(&records)) == hash ? "the same" : "different");

    record *pinned = rtgc_pin(rtgc_get(&records)); /* plain C may use this address */
    if (!pinned)
        return 1;
    snprintf(pinned->name, sizeof pinned->name, "record %ld", pinned->number);
    puts(pinned->name);
    rtgc_unpin(pinned);
    return 0;
}
