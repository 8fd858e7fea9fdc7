#include "preload/command/report/culprit.h"

#include "preload/command/base/wording.h"

#include <fnmatch.h>

static bool matches_any(const char *name, const char *const *patterns)
{
    while (name && *patterns)
        if (fnmatch(*patterns++, name, 0) == 0)
            return true;
    return false;
}

static bool is_runtime(const struct place *place)
{
    static const char *const libraries[] = {"libc.so*", "libstdc++.so*", "libc++*.so*", "ld-linux*", NULL};
    return place->module && matches_any(file_name_of(place->module), libraries);
}

static bool is_wrapper(const char *function)
{
    static const char *const wrappers[] = {"*[mc]alloc", "*realloc", "*[mc]alloc[.(0]*", "*realloc[.(]*",
                                           "*strdup",    "*strndup", "operator new*",    NULL};
    return matches_any(function, wrappers);
}

bool place_is_general(const struct place *place)
{
    static const char *const standard[] = {"_ZSt*", "_ZNS[tasb]*", "_ZNKS[tasb]*", "_ZN9__gnu_cxx*", NULL};
    const struct source *outermost = &place->naming->sources.items[place->naming->sources.count - 1];
    return is_runtime(place) || matches_any(place->naming->symbol, standard) || is_wrapper(outermost->function);
}

static bool source_is_general(const struct source *source)
{
    static const char *const headers[] = {"*/include/c++/*", NULL};
    return matches_any(source->file, headers) || is_wrapper(source->function);
}

static const char *describe(const struct place *place, const struct source *source)
{
    const char *function = source->function ? source->function : "?";
    if (source->file)
        return printable(format_string("%s (%s:%u)", function, file_name_of(source->file), source->line));
    return printable(format_string("%s (%s+0x%lx)", function, place->module ? file_name_of(place->module) : "?",
                                   place->record.offset));
}

const char *culprit_text(const struct stack *stack)
{
    FOR_EACH_ITEM(place, stack->places)
        FOR_EACH_ITEM(source, place->naming->sources)
            if (!place_is_general(place) && !source_is_general(source))
                return describe(place, source);
    if (!stack->places.count)
        return "an unknown site";
    const struct place *last = &stack->places.items[stack->places.count - 1];
    return describe(last, last->naming->sources.items);
}
