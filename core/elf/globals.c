#include "core/elf/globals.h"

#include "core/os/kernel.h"
#include "core/os/mappings.h"
#include "core/os/memory.h"
#include "core/os/pages.h"
#include "core/os/proc.h"

#include <elf.h>
#include <string.h>

#define MOST_SEGMENTS 32

struct module {
    const char *path;
    uintptr_t bias;
    Elf64_Ehdr header;
};

struct segment_visitor {
    void (*visit)(struct segment_visitor *self, const struct module *module, struct range segment);
};

static bool copy_out(uintptr_t address, void *buffer, size_t bytes)
{
    const struct range range = range_of(address, bytes);
    return pages_copy(&range, 1, buffer);
}

static void visit_module(const char *path, uintptr_t start, struct segment_visitor *visitor)
{
    struct module module = {.path = path};
    Elf64_Phdr segments[MOST_SEGMENTS];
    if (!copy_out(start, &module.header, sizeof module.header) || memcmp(module.header.e_ident, ELFMAG, SELFMAG) != 0)
        return;
    const size_t count = min_of(module.header.e_phnum, MOST_SEGMENTS);
    if (!copy_out(start + module.header.e_phoff, segments, count * sizeof *segments))
        return;
    module.bias = module.header.e_type == ET_DYN ? start : 0;
    for (const Elf64_Phdr *segment = segments; segment < segments + count; segment++) {
        const struct range bytes = range_of(module.bias + segment->p_vaddr, segment->p_memsz);
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W && !range_has(bytes, (uintptr_t)&window))
            visitor->visit(visitor, &module, (struct range){align_up(bytes.start, sizeof start), bytes.end});
    }
}

static void visit_segments(struct segment_visitor *visitor)
{
    struct proc_file maps;
    proc_open(&maps, "/proc/self/maps");
    for (const char *line; (line = proc_next_line(&maps));) {
        struct mapping mapping;
        const char *path = mapping_parse(line, &mapping) ? strchr(mapping.name, '/') : NULL;
        /* A module starts with the beginning of its file, which is mapped privately and is not writable. */
        if (path && !mapping.offset && mapping.readable && mapping.access[1] != 'w' && mapping.access[3] == 'p')
            visit_module(path, mapping.range.start, visitor);
    }
    proc_close(&maps);
}

struct globals_walk {
    struct segment_visitor visitor;
    struct range_visitor *next;
};

static void pass_on(struct segment_visitor *self, const struct module *module, struct range segment)
{
    (void)module;
    struct range_visitor *next = ((struct globals_walk *)self)->next;
    next->visit(next, segment);
}

void globals_visit(struct range_visitor *visitor)
{
    visit_segments(&(struct globals_walk){{pass_on}, visitor}.visitor);
}

static bool read_at(int file, uint64_t offset, void *buffer, size_t bytes)
{
    return kernel_call(SYS_pread64, file, buffer, bytes, offset) > 0;
}

static bool read_section(int file, const struct module *module, size_t index, Elf64_Shdr *section)
{
    return index < module->header.e_shnum &&
           read_at(file, module->header.e_shoff + index * sizeof *section, section, sizeof *section);
}

static bool add_symbol(struct text *text, int file, const struct module *module, uint64_t place)
{
    Elf64_Shdr table = {0}, names = {0};
    for (size_t index = 0; read_section(file, module, index, &table); index++) {
        if ((table.sh_type != SHT_SYMTAB && table.sh_type != SHT_DYNSYM) ||
            !read_section(file, module, table.sh_link, &names))
            continue;
        Elf64_Sym symbol = {0};
        for (size_t at = 0; at < table.sh_size && read_at(file, table.sh_offset + at, &symbol, sizeof symbol);
             at += sizeof symbol) {
            char name[128] = {0};
            if (ELF64_ST_TYPE(symbol.st_info) != STT_OBJECT || place - symbol.st_value >= symbol.st_size ||
                !read_at(file, names.sh_offset + symbol.st_name, name, sizeof name - 1))
                continue;
            text_add_escaped(text, name, strlen(name));
            if (place != symbol.st_value)
                text_add(text, "+%lu", place - symbol.st_value);
            return true;
        }
    }
    return false;
}

struct search {
    struct segment_visitor visitor;
    struct text *text;
    uintptr_t address;
};

static void describe_if_here(struct segment_visitor *self, const struct module *module, struct range segment)
{
    const struct search *search = (struct search *)self;
    if (!range_has(segment, search->address))
        return;
    const int file = proc_open_descriptor(module->path);
    text_add(search->text, " (");
    if (!add_symbol(search->text, file, module, search->address - module->bias))
        text_add(search->text, "0x%lx", search->address - module->bias);
    text_add(search->text, " in ");
    text_add_escaped(search->text, module->path, strlen(module->path));
    text_add(search->text, ")");
    os_close(file);
}

void globals_describe(struct text *text, uintptr_t address)
{
    visit_segments(&(struct search){{describe_if_here}, text, address}.visitor);
}
