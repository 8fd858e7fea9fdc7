#include "core/sites/origin.h"

#include "core/base/settings.h"
#include "core/elf/code_map.h"
#include "core/sites/lists.h"

static const struct {
    const char *file; /* a pattern, as in lists.h */
    const char *excuse;
} libraries[] = {
    {"/libdb-*.so", "Berkeley DB links its cache by offsets"},
    {"/libdb_cxx-*.so", "Berkeley DB links its cache by offsets"},
    {"/libfontconfig.so", "fontconfig keeps the elements of patterns and character sets by offset"},
    {"/libswipl.so", "SWI-Prolog moves the bases of its tables before their starts"},
    {"/_ctypes.*.so", "ctypes keeps addresses as Python integers"},
    {"/_cffi_backend.*.so", "cffi lets addresses be kept as Python integers"},
};

const char *origin_excuse(const struct site *site)
{
    for (size_t depth = 0; settings.leak_libraries && depth < site->depth; depth++) {
        const struct module *module = code_map_find(site->frames[depth]).module;
        for (size_t i = 0; module && i < COUNT_OF(libraries); i++)
            if (pattern_matches(libraries[i].file, module->path))
                return libraries[i].excuse;
    }
    return NULL;
}
