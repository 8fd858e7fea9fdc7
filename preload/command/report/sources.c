#include "preload/command/report/sources.h"

#include <dwarf.h>

#define DEEPEST_NESTING 256

/* Functions that hold an address, outermost first. */
struct scopes {
    Dwarf_Addr address;
    bool is_thorough; /* also looks inside types and other functions, where gcc puts lambdas */
    LIST_OF(Dwarf_Die) functions;
};

/* clang leaves out the index that libdw looks in. */
static Dwarf_Die *find_unit(Dwfl_Module *module, Dwarf_Addr address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);
    if (unit && dwarf_haspc(unit, address - *bias) > 0)
        return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));)
        if (dwarf_haspc(unit, address - *bias) > 0)
            return unit;
    return NULL;
}

static bool may_hide_code(int tag, bool is_thorough)
{
    return tag == DW_TAG_namespace || tag == DW_TAG_module ||
           (is_thorough && (tag == DW_TAG_subprogram || tag == DW_TAG_lexical_block || tag == DW_TAG_structure_type ||
                            tag == DW_TAG_class_type || tag == DW_TAG_union_type));
}

/* dwarf_getscopes does not look inside namespaces, which have no addresses of their own. */
static bool descend(Dwarf_Die *parent, struct scopes *scopes, unsigned depth)
{
    Dwarf_Die child;
    for (int end = depth < DEEPEST_NESTING ? dwarf_child(parent, &child) : 1; !end;
         end = dwarf_siblingof(&child, &child)) {
        const int tag = dwarf_tag(&child);
        if (dwarf_haspc(&child, scopes->address) > 0) {
            if (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine)
                *LIST_ADD(scopes->functions) = child;
            descend(&child, scopes, depth + 1);
            return true;
        }
        if (may_hide_code(tag, scopes->is_thorough) && descend(&child, scopes, depth + 1))
            return true;
    }
    return false;
}

static struct scopes scopes_in(Dwarf_Die *unit, Dwarf_Addr address)
{
    struct scopes scopes = {.address = address};
    Dwarf_Die split = {0};
    uint8_t kind = 0;
    if (dwarf_cu_info(unit->cu, NULL, &kind, NULL, &split, NULL, NULL, NULL) == 0 && kind == DW_UT_skeleton && split.cu)
        unit = &split;
    scopes.is_thorough = !descend(unit, &scopes, 0);
    if (scopes.is_thorough)
        descend(unit, &scopes, 0);
    return scopes;
}

static const char *name_of(Dwarf_Die *function)
{
    static const unsigned kinds[] = {DW_AT_linkage_name, DW_AT_MIPS_linkage_name, DW_AT_name};
    const char *name = NULL;
    Dwarf_Attribute attribute;
    for (size_t i = 0; !name && i < COUNT_OF(kinds); i++)
        name = dwarf_formstring(dwarf_attr_integrate(function, kinds[i], &attribute));
    return name;
}

static const char *in_full(Dwarf_Die *unit, const char *file)
{
    Dwarf_Attribute attribute;
    const char *folder = dwarf_formstring(dwarf_attr(unit, DW_AT_comp_dir, &attribute));
    return file && *file != '/' && folder && *folder == '/' ? format_string("%s/%s", folder, file) : file;
}

static struct source line_at(Dwarf_Die *unit, Dwarf_Addr address)
{
    Dwarf_Line *row = dwarf_getsrc_die(unit, address);
    int line = 0;
    if (!row || dwarf_lineno(row, &line) != 0)
        return (struct source){0};
    return (struct source){NULL, in_full(unit, dwarf_linesrc(row, NULL, NULL)), (unsigned)line};
}

static struct source call_of(Dwarf_Die *unit, Dwarf_Die *inlined)
{
    Dwarf_Attribute attribute;
    Dwarf_Word file = 0, line = 0;
    Dwarf_Files *files = NULL;
    if (dwarf_formudata(dwarf_attr(inlined, DW_AT_call_file, &attribute), &file) != 0 ||
        dwarf_getsrcfiles(unit, &files, NULL) != 0)
        return (struct source){0};
    dwarf_formudata(dwarf_attr(inlined, DW_AT_call_line, &attribute), &line);
    return (struct source){NULL, in_full(unit, dwarf_filesrc(files, file, NULL, NULL)), (unsigned)line};
}

void sources_find(Dwfl_Module *module, Dwarf_Addr address, struct naming *naming)
{
    Dwarf_Addr bias = 0;
    Dwarf_Die *unit = module ? find_unit(module, address, &bias) : NULL;
    struct source *source = LIST_ADD(naming->sources);
    if (!unit)
        return;
    *source = line_at(unit, address - bias);
    const struct scopes scopes = scopes_in(unit, address - bias);
    for (size_t i = scopes.functions.count; i-- > 0;) {
        Dwarf_Die *function = &scopes.functions.items[i];
        source->function = name_of(function);
        if (dwarf_tag(function) != DW_TAG_inlined_subroutine)
            return;
        source = LIST_ADD(naming->sources);
        *source = call_of(unit, function);
    }
}
