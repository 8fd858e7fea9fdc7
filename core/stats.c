#include "core/stats.h"

#include "core/os/kernel.h"
#include "core/settings.h"
#include "core/text.h"

#include <fcntl.h>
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

static bool expand_path(char path[PATH_MAX])
{
    struct text pid = {0};
    text_add(&pid, "%d", os_pid());
    size_t length = 0;
    for (const char *at = settings.stats; *at; at++) {
        const bool is_pid = at[0] == '%' && at[1] == 'p';
        const size_t bytes = is_pid ? pid.length : 1;
        if (length + bytes >= PATH_MAX)
            return false;
        memcpy(path + length, is_pid ? pid.bytes : at, bytes);
        length += bytes;
        at += is_pid;
    }
    path[length] = '\0';
    return true;
}

static bool write_json(int file)
{
    struct text text = {0};
    bool whole = true;
    text_add(&text, "{\n");
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        text_add(&text, "  \"%s\": \"", texts[i].key);
        text_add_escaped(&text, text_in(&texts[i]), SIZE_MAX);
        text_add(&text, "\",\n");
        whole &= text_flush(&text, file);
    }
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        text_add(&text, "  \"%s\": %lu%s\n", numbers[i].key, number_in(&numbers[i]),
                 i + 1 < COUNT_OF(numbers) ? "," : "\n}");
        if (text.length > sizeof text.bytes / 2)
            whole &= text_flush(&text, file);
    }
    return text_flush(&text, file) && whole;
}

void stats_write(void)
{
    if (!settings.stats[0])
        return;
    char path[PATH_MAX];
    const int file = expand_path(path)
                         ? (int)kernel_call(SYS_openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)
                         : -ENAMETOOLONG;
    if (file < 0 || !write_json(file)) {
        struct text name = {0};
        text_add_escaped(&name, settings.stats, SIZE_MAX);
        say("cannot write RTGC_STATS to \"%s\": %s", name.bytes, file < 0 ? strerrordesc_np(-file) : "short write");
    }
    os_close(file);
}
