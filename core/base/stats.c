#include "core/base/stats.h"

#include <string.h>

struct stats stats;

#define STAT_ROW(key) {#key, offsetof(struct stats, key)},

struct stat_row {
    char key[32];
    size_t offset;
};

static const struct stat_row numbers[] = {STAT_NUMBERS(STAT_ROW)};
static const struct stat_row texts[] = {STAT_TEXTS(STAT_ROW)};

static uint64_t number_in(const struct stat_row *row)
{
    return atomic_load((_Atomic uint64_t *)((char *)&stats + row->offset));
}

static const char *text_in(const struct stat_row *row)
{
    const char *text = atomic_load((const char *_Atomic *)((char *)&stats + row->offset));
    return text ? text : "";
}

bool stats_find_number(const char *key, uint64_t *value)
{
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        if (strcmp(numbers[i].key, key) == 0) {
            *value = number_in(&numbers[i]);
            return true;
        }
    return false;
}

const char *stats_find_text(const char *key)
{
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        if (strcmp(texts[i].key, key) == 0)
            return text_in(&texts[i]);
    return NULL;
}

const char *stats_number_key(size_t index)
{
    return index < COUNT_OF(numbers) ? numbers[index].key : NULL;
}

const char *stats_text_key(size_t index)
{
    return index < COUNT_OF(texts) ? texts[index].key : NULL;
}
