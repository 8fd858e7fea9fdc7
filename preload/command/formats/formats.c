#include "preload/command/formats/formats.h"

#include "core/base/parse.h"
#include "preload/command/formats/html.h"
#include "preload/command/formats/json.h"
#include "preload/command/formats/plain.h"
#include "preload/command/formats/pprof.h"

#include <string.h>

static const struct {
    const char *name;
    report_writer write;
} formats[] = {{"text", plain_write}, {"txt", plain_write},   {"json", json_write}, {"html", html_write},
               {"htm", html_write},   {"pprof", pprof_write}, {"pb", pprof_write},  {"prof", pprof_write}};

report_writer format_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (parse_is_word(name, formats[i].name, ""))
            return formats[i].write;
    return NULL;
}

report_writer format_for_path(const char *path)
{
    const char *dot = strrchr(file_name_of(path), '.');
    const report_writer write = dot ? format_named(dot + 1) : NULL;
    return write ? write : plain_write;
}
