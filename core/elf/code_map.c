#include "core/elf/code_map.h"

#include "core/os/mappings.h"
#include "core/os/memory.h"
#include "core/os/pages.h"
#include "core/os/proc.h"

#include <elf.h>
#include <string.h>

/* One executable mapping. The file's path follows it. */
struct code {
    struct range range;
    uintptr_t file_start;  /* where the beginning of the file is mapped */
    struct module *module; /* made on first use */
    size_t bytes;          /* of this record */
    char path[];
};

static struct {
    struct region records;
    size_t codes_end, used; /* offsets: the `code` records come first, and then the modules */
    bool is_read;
} map;

static void *take(size_t bytes)
{
    const size_t start = map.used, end = align_up(start + bytes, sizeof(uintptr_t));
    if (!region_ensure(&map.records, end))
        return NULL;
    map.used = end;
    return memset((void *)(map.records.start + start), 0, bytes);
}

static void add_code(struct range range, uintptr_t file_start, const char *path)
{
    const size_t before = map.used, path_bytes = strlen(path) + 1;
    struct code *code = take(sizeof *code + path_bytes);
    if (!code)
        return;
    *code = (struct code){range, file_start, NULL, map.used - before};
    memcpy(code->path, path, path_bytes);
}

/* A loaded file's mappings follow each other. */
static void read_mappings(void)
{
    region_open(&map.records, 256 * MIB);
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/maps");
    uintptr_t file_start = 0;
    for (const char *line; (line = proc_next_line(&file));) {
        struct mapping mapping;
        if (!mapping_parse(line, &mapping))
            continue;
        const char *path = strchr(mapping.name, '/');
        if (path && !mapping.offset)
            file_start = mapping.range.start;
        if (mapping.access[2] == 'x')
            add_code(mapping.range, file_start, path ? path : "");
    }
    proc_close(&file);
    map.codes_end = map.used;
    map.is_read = true;
}

/* NULL unless the mapping is part of an ELF file. */
static struct module *make_module(const struct code *code)
{
    Elf64_Ehdr header;
    const struct range header_range = range_of(code->file_start, sizeof header);
    if (!*code->path || !pages_copy(&header_range, 1, (uint8_t *)&header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return NULL;
    const size_t path_bytes = strlen(code->path) + 1;
    struct module *module = take(sizeof *module + path_bytes);
    if (!module)
        return NULL;
    module->base = header.e_type == ET_DYN ? code->file_start : 0;
    memcpy(module->loaded_as, code->path, path_bytes);
    module_identify(module);
    return module;
}

struct code_place code_map_find(uintptr_t return_address)
{
    if (!map.is_read)
        read_mappings();
    for (size_t offset = 0; offset < map.codes_end;) {
        struct code *code = (struct code *)(map.records.start + offset);
        offset += code->bytes;
        if (!range_has(code->range, return_address - 1))
            continue;
        if (!code->module)
            code->module = make_module(code);
        return (struct code_place){true, code->module, return_address - 1 - (code->module ? code->module->base : 0)};
    }
    return (struct code_place){.offset = return_address - 1};
}

void code_map_forget(void)
{
    modules_forget();
    map.codes_end = map.used = 0;
    map.is_read = false;
}

void code_map_close(void)
{
    modules_close();
    code_map_forget();
}
