#include "core/elf/modules.h"

#include "core/base/sort.h"
#include "core/os/kernel.h"
#include "core/os/memory.h"
#include "core/os/proc.h"

#include <elf.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define OWN_PROGRAM "/proc/self/exe"

struct function {
    uintptr_t start, end;
    const char *name;
};

static struct module *open_modules;

static uint64_t modified_at(const struct stat *status)
{
    return (uint64_t)status->st_mtim.tv_sec * SECOND + (uint64_t)status->st_mtim.tv_nsec;
}

void module_identify(struct module *module)
{
    const char *name = module->loaded_as;
    if (!*name) {
        proc_read_link(AT_FDCWD, OWN_PROGRAM, module->path, sizeof module->path);
    } else {
        /* The program may change directory before the report. */
        const long directory =
            name[0] != '/' && strchr(name, '/') ? kernel_call(SYS_getcwd, module->path, PATH_MAX) : 0;
        const size_t at = directory > 0 && directory < PATH_MAX ? (size_t)directory : 0;
        if (at)
            module->path[at - 1] = '/';
        memcpy(module->path + at, name, min_of(strlen(name) + 1, PATH_MAX - 1 - at));
    }
    struct stat status = {0};
    kernel_call(SYS_stat, *name ? module->path : OWN_PROGRAM, &status);
    module->inode = status.st_ino;
    module->modified = modified_at(&status);
}

static struct range map_file(const struct module *module)
{
    const int file = proc_open_descriptor(*module->loaded_as ? module->path : OWN_PROGRAM);
    struct stat status = {0};
    const bool same = file >= 0 && kernel_call(SYS_fstat, file, &status) == 0 && status.st_ino == module->inode &&
                      modified_at(&status) == module->modified;
    const long start = same ? kernel_call(SYS_mmap, 0, status.st_size, PROT_READ, MAP_PRIVATE, file, 0) : -1;
    os_close(file);
    return start < 0 ? (struct range){0, 0} : range_of((uintptr_t)start, (size_t)status.st_size);
}

/* NULL unless all of it is in the file. */
static const void *part_of(struct range file, uint64_t offset, uint64_t bytes)
{
    return offset < range_bytes(file) && bytes <= range_bytes(file) - offset ? (const void *)(file.start + offset)
                                                                             : NULL;
}

static void list_functions(struct module *module, const Elf64_Shdr *table, const Elf64_Shdr *strings)
{
    const Elf64_Sym *symbols = part_of(module->file, table->sh_offset, table->sh_size);
    const char *names = part_of(module->file, strings->sh_offset, strings->sh_size);
    const size_t count = table->sh_size / sizeof *symbols;
    if (!symbols || !names || !strings->sh_size || names[strings->sh_size - 1] ||
        !(module->functions = os_allocate(count * sizeof *module->functions)))
        return;
    /* Other symbols get an empty entry, which sorts first. */
    for (size_t i = 0; i < count; i++)
        if (ELF64_ST_TYPE(symbols[i].st_info) == STT_FUNC && symbols[i].st_size &&
            symbols[i].st_name < strings->sh_size)
            module->functions[i] = (struct function){symbols[i].st_value, symbols[i].st_value + symbols[i].st_size,
                                                     names + symbols[i].st_name};
    module->function_count = count;
    SORT_BY(struct function, module->functions, count, start);
}

/* The full table has static functions too. A stripped file has only the dynamic one. */
static void open_module(struct module *module)
{
    module->next_open = open_modules;
    open_modules = module;
    module->open = true;
    module->file = map_file(module);
    const Elf64_Ehdr *header = part_of(module->file, 0, sizeof *header);
    const Elf64_Shdr *sections = header && memcmp(header->e_ident, ELFMAG, SELFMAG) == 0
                                     ? part_of(module->file, header->e_shoff, header->e_shnum * sizeof *sections)
                                     : NULL;
    const Elf64_Shdr *table = NULL;
    for (size_t i = 0; sections && i < header->e_shnum; i++)
        if (sections[i].sh_type == SHT_SYMTAB || (sections[i].sh_type == SHT_DYNSYM && !table))
            table = &sections[i];
    if (table && table->sh_link < header->e_shnum)
        list_functions(module, table, &sections[table->sh_link]);
}

const char *module_function_at(struct module *module, uintptr_t offset)
{
    if (!module->open)
        open_module(module);
    size_t low = 0, high = module->function_count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (module->functions[middle].start <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low && offset < module->functions[low - 1].end ? module->functions[low - 1].name : NULL;
}

void modules_forget(void)
{
    for (; open_modules; open_modules = open_modules->next_open) {
        open_modules->open = false;
        open_modules->functions = NULL;
        open_modules->function_count = 0;
    }
}

void modules_close(void)
{
    for (const struct module *module = open_modules; module; module = module->next_open) {
        os_deallocate((void *)module->file.start, range_bytes(module->file));
        os_deallocate(module->functions, module->function_count * sizeof *module->functions);
    }
    modules_forget();
}
