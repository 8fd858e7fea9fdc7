#include "preload/command/report/symbols.h"

#include "core/elf/modules.h"
#include "preload/command/report/files.h"
#include "preload/command/report/sources.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

/* Beside the file, in .debug beside it, and in the system's folder. */
#define USUAL_FOLDERS ":.debug:/usr/lib/debug"

/* libstdc++'s, which has no header for C. */
char *__cxa_demangle(const char *symbol, char *buffer, size_t *capacity, int *status);

struct object {
    const struct place *first; /* that was met in it */
    struct module *table;      /* NULL if the file cannot be found */
    char *debug_folders;
    Dwfl_Callbacks callbacks;
    Dwfl *session;
    Dwfl_Module *module;
    void *known; /* a tree of known_offset */
};

struct known_offset {
    uint64_t offset;
    struct naming naming;
};

static struct {
    LIST_OF(struct object *) objects;
    const char *folders;
} symbols = {.folders = USUAL_FOLDERS};

void symbols_add_folder(const char *folder)
{
    symbols.folders = format_string("%s:%s", symbols.folders, folder);
}

static void open_object(struct object *object, const struct report *report)
{
    const char *path = file_of_place(report, object->first);
    if (!path)
        return;
    object->table = take_memory(sizeof *object->table + strlen(path) + 1);
    memcpy(object->table->loaded_as, path, strlen(path) + 1);
    module_identify(object->table);
    object->debug_folders = report->folder ? format_string("%s:%s/root/usr/lib/debug", symbols.folders, report->folder)
                                           : format_string("%s", symbols.folders);
    object->callbacks = (Dwfl_Callbacks){dwfl_build_id_find_elf, dwfl_standard_find_debuginfo,
                                         dwfl_offline_section_address, &object->debug_folders};
    if (!(object->session = dwfl_begin(&object->callbacks)))
        return;
    object->module = dwfl_report_elf(object->session, file_name_of(path), path, -1, 0, true);
    dwfl_report_end(object->session, NULL, NULL);
}

static struct object *object_of(const struct report *report, const struct place *place)
{
    FOR_EACH_ITEM(known, symbols.objects) {
        const struct place *first = (*known)->first;
        if (first->record.inode == place->record.inode && first->record.modified == place->record.modified &&
            strcmp(first->module, place->module) == 0)
            return *known;
    }
    struct object *object = *LIST_ADD(symbols.objects) = take_memory(sizeof *object);
    object->first = place;
    open_object(object, report);
    return object;
}

static const char *demangle(const char *symbol)
{
    char *readable = symbol && text_starts_with(symbol, "_Z") ? __cxa_demangle(symbol, NULL, NULL, NULL) : NULL;
    const char *name = readable ? format_string("%s", readable) : symbol;
    free(readable);
    return name;
}

/* From a separate debug file, whose symbols may have their versions attached. */
static const char *debug_symbol_at(const struct object *object, uint64_t offset)
{
    GElf_Off inside = 0;
    GElf_Sym symbol = {0};
    const char *name =
        object->module ? dwfl_module_addrinfo(object->module, offset, &inside, &symbol, NULL, NULL, NULL) : NULL;
    return name && inside < symbol.st_size ? format_string("%.*s", (int)strcspn(name, "@"), name) : NULL;
}

/* Of a function's aliases, it shows the one that the library would match against the user's lists. */
static void name_offset(const struct object *object, uint64_t offset, bool has_lines, struct naming *naming)
{
    naming->symbol = object->table ? module_function_at(object->table, offset) : NULL;
    sources_find(has_lines ? object->module : NULL, offset, naming);
    struct source *outermost = &naming->sources.items[naming->sources.count - 1];
    const char *symbol = naming->symbol ? naming->symbol : debug_symbol_at(object, offset);
    outermost->function = symbol ? symbol : outermost->function;
    FOR_EACH_ITEM(source, naming->sources)
        source->function = demangle(source->function);
}

static int compare_offsets(const void *a, const void *b)
{
    const uint64_t one = ((const struct known_offset *)a)->offset, other = ((const struct known_offset *)b)->offset;
    return (one > other) - (one < other);
}

static const struct naming *naming_of(const struct report *report, const struct place *place, bool has_lines)
{
    static struct source nowhere;
    static const struct naming nameless = {NULL, {&nowhere, 1}};
    if (!place->module)
        return &nameless;
    struct object *object = object_of(report, place);
    struct known_offset *fresh = take_memory(sizeof *fresh);
    fresh->offset = place->record.offset;
    struct known_offset **known = has_lines ? tsearch(fresh, &object->known, compare_offsets) : NULL;
    if (known && *known != fresh)
        return &(*known)->naming;
    name_offset(object, fresh->offset, has_lines, &fresh->naming);
    return &fresh->naming;
}

void symbols_name_stack(const struct report *report, struct stack *stack)
{
    FOR_EACH_ITEM(place, stack->places)
        place->naming = naming_of(report, place, true);
}

void symbols_name_functions(const struct report *report, struct stack *stack)
{
    FOR_EACH_ITEM(place, stack->places)
        place->naming = naming_of(report, place, false);
}

static void leave_alone(void *known)
{
    (void)known;
}

void symbols_close(void)
{
    FOR_EACH_ITEM(object, symbols.objects) {
        dwfl_end((*object)->session);
        tdestroy((*object)->known, leave_alone);
    }
    modules_close();
    symbols.objects.items = NULL;
    symbols.objects.count = 0;
    symbols.folders = USUAL_FOLDERS;
}
