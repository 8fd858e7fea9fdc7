#include "core/process/stats_file.h"

#include "core/base/settings.h"
#include "core/os/kernel.h"
#include "core/os/message.h"
#include "core/os/standard_error.h"
#include "core/trial/verdicts.h"

#include <fcntl.h>
#include <string.h>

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
    for (size_t i = 0; stats_text_key(i); i++) {
        text_add(&text, "  \"%s\": \"", stats_text_key(i));
        text_add_escaped(&text, stats_find_text(stats_text_key(i)), SIZE_MAX);
        text_add(&text, "\",\n");
        whole &= text_flush(&text, file);
    }
    for (size_t i = 0; stats_number_key(i); i++) {
        uint64_t value = 0;
        stats_find_number(stats_number_key(i), &value);
        text_add(&text, "  \"%s\": %lu,\n", stats_number_key(i), value);
        if (text.length > sizeof text.bytes / 2)
            whole &= text_flush(&text, file);
    }
    text_add(&text, "  \"verdicts\": ");
    whole &= text_flush(&text, file) && verdicts_write_json(file);
    text_add(&text, "\n}\n");
    return text_flush(&text, file) && whole;
}

void stats_write(bool is_final)
{
    if (!settings.stats[0])
        return;
    if (strcmp(settings.stats, TO_STANDARD_ERROR) == 0) {
        if (is_final && standard_error() >= 0)
            write_json(standard_error());
        return;
    }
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
