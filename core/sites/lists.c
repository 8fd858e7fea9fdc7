#include "core/sites/lists.h"

#include "core/base/parse.h"
#include "core/base/settings.h"
#include "core/elf/plain_name.h"
#include "core/os/message.h"
#include "core/sites/text_file.h"

#include <string.h>

#define QUOTED_BYTES 120

static struct {
    bool given;
    struct range patterns; /* strings, one after the other */
} lists[LISTS];

bool pattern_matches(const char *pattern, const char *name)
{
    const bool from_start = *pattern == '^';
    pattern += from_start;
    const char *end = pattern + strlen(pattern);
    const bool to_end = end > pattern && end[-1] == '$';
    end -= to_end;
    /* Where to try again, with the last * taking one more letter. */
    const char *retry_pattern = from_start ? NULL : pattern, *retry_name = name;
    while (pattern < end || (to_end && *name)) {
        if (pattern < end && *pattern == '*') {
            retry_pattern = ++pattern;
            retry_name = name;
        } else if (pattern < end && *pattern == *name) {
            pattern++, name++;
        } else if (retry_pattern && *retry_name) {
            pattern = retry_pattern;
            name = ++retry_name;
        } else {
            return false;
        }
    }
    return true;
}

static bool matches_plain_name(const char *pattern, const struct text *plain)
{
    struct text simple = {0};
    text_add(&simple, "%s", pattern);
    plain_name_simplify(simple.bytes);
    return pattern_matches(simple.bytes, plain->bytes);
}

bool list_matches(enum list list, const char *path, const char *function)
{
    const struct text plain = plain_name_of_symbol(function ? function : "");
    const char *const end = (const char *)lists[list].patterns.end;
    for (const char *pattern = (const char *)lists[list].patterns.start; pattern < end; pattern += strlen(pattern) + 1)
        if ((path && pattern_matches(pattern, path)) || (function && pattern_matches(pattern, function)) ||
            (plain.length && matches_plain_name(pattern, &plain)))
            return true;
    return false;
}

bool list_is_given(enum list list)
{
    return lists[list].given;
}

/* A symbol table has no source files, and a pattern that could never match would protect nothing. */
static bool names_source_file(const char *pattern)
{
    static const char *const endings[] = {".c", ".cc", ".cpp", ".cxx", ".h", ".hh", ".hpp", ".rs", ".go"};
    const char *dot = strrchr(pattern, '.');
    for (size_t i = 0; dot && i < COUNT_OF(endings); i++)
        if (parse_is_word(dot, endings[i], "") || parse_is_word(dot, endings[i], "$"))
            return true;
    return false;
}

/* Cuts off a comment and the blanks around what is left. A # inside a word is part of a lambda's name. */
static char *trim(char *line)
{
    line += parse_blanks(line) - line;
    char *end = line;
    for (char *at = line; *at && !(*at == '#' && (at == line || strchr(" \t", at[-1]))); at++)
        end = strchr(" \t", *at) ? end : at + 1;
    *end = '\0';
    return line;
}

/* NULL if the line is not leak:PATTERN. */
static const char *pattern_in(char *line)
{
    char *colon = strchr(line, ':');
    if (!colon)
        return NULL;
    *colon = '\0';
    const bool is_leak = parse_is_word(line, "leak", "");
    *colon = ':';
    const char *pattern = parse_blanks(colon + 1);
    return is_leak && *pattern ? pattern : NULL;
}

/* Packs the patterns at the start of the text. False if a line makes no sense, which `problem` then describes. */
static bool parse_lines(char *text, struct range *patterns, struct text *problem)
{
    *patterns = range_of((uintptr_t)text, 0);
    size_t number = 1;
    for (char *rest = text; *rest; number++) {
        char *end = rest + strcspn(rest, "\r\n"), *const raw = rest;
        rest = end + (text_starts_with(end, "\r\n") ? 2 : *end != '\0');
        *end = '\0';
        char *line = trim(raw);
        if (!*line)
            continue;
        const char *pattern = pattern_in(line);
        if (!pattern || names_source_file(pattern)) {
            text_add(problem, "line %zu, \"", number);
            text_add_escaped(problem, line, QUOTED_BYTES);
            text_add(problem, "\", %s",
                     pattern ? "names a source file; name a function or a library" : "is not leak:PATTERN");
            return false;
        }
        const size_t bytes = strlen(pattern) + 1;
        memmove((char *)patterns->end, pattern, bytes);
        patterns->end += bytes;
    }
    return true;
}

bool list_read(enum list list, const char *path, struct text *problem)
{
    char *text = text_file_read(path, problem);
    if (text && parse_lines(text, &lists[list].patterns, problem))
        return lists[list].given = true;
    lists[list].patterns = (struct range){0, 0};
    return false;
}

static bool load(enum list list, const char *setting, const char *path)
{
    struct text problem = {0}, name = {0};
    if (!*path || list_read(list, path, &problem))
        return true;
    text_add_escaped(&name, path, (size_t)4 * QUOTED_BYTES);
    say("%s: cannot use \"%s\": %s; nothing will be reclaimed", setting, name.bytes, problem.bytes);
    return false;
}

bool lists_load(void)
{
    const bool only = load(LIST_ONLY, "RTGC_LEAK_ONLY", settings.leak_only);
    return load(LIST_SUPPRESS, "RTGC_LEAK_SUPPRESS", settings.leak_suppress) && only;
}
