#include "core/elf/dynamic.h"

#include "core/os/kernel.h"

#include <linux/futex.h>
#include <sys/mman.h>

#define VERSION_IS_HIDDEN 0x8000

static const Elf64_Dyn *entry_of(const struct link_map *map, Elf64_Sxword tag)
{
    for (const Elf64_Dyn *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return entry;
    return NULL;
}

/* The loader relocates addresses in place, unless the section is read-only as the vDSO's is. */
static void *address_in(const struct link_map *map, const Elf64_Dyn *entry)
{
    return (void *)(entry->d_un.d_ptr < map->l_addr ? entry->d_un.d_ptr + map->l_addr : entry->d_un.d_ptr);
}

struct dynamic dynamic_of(const struct link_map *map)
{
    struct dynamic object = {.base = map->l_addr};
    for (const Elf64_Dyn *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_SYMTAB)
            object.symbols = address_in(map, entry);
        else if (entry->d_tag == DT_STRTAB)
            object.strings = address_in(map, entry);
        else if (entry->d_tag == DT_VERSYM)
            object.versions = address_in(map, entry);
        else if (entry->d_tag == DT_GNU_HASH)
            object.hash = address_in(map, entry);
        else if (entry->d_tag == DT_HASH)
            object.old_hash = address_in(map, entry);
    }
    /* Whoever finds a hash table goes on to read the other two. */
    if (!object.symbols || !object.strings)
        object.hash = object.old_hash = NULL;
    return object;
}

static bool same_name(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return *a == *b;
}

bool dynamic_is_libc(const struct link_map *map)
{
    const Elf64_Dyn *soname = entry_of(map, DT_SONAME);
    return soname && same_name(dynamic_of(map).strings + soname->d_un.d_val, "libc.so.6");
}

/* The GNU hash section: bucket count, first hashed symbol, filter words, filter shift; the filter; buckets; chains. */
static const uint32_t *buckets_of(const struct dynamic *object)
{
    return object->hash + 4 + 2 * (size_t)object->hash[2];
}

static const uint32_t *chain_at(const struct dynamic *object, uint32_t index)
{
    return buckets_of(object) + object->hash[0] + (index - object->hash[1]);
}

static bool defines(const struct dynamic *object, uint32_t index, const char *name)
{
    const Elf64_Sym *symbol = &object->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && !(object->versions && object->versions[index] & VERSION_IS_HIDDEN) &&
           same_name(object->strings + symbol->st_name, name);
}

static Elf64_Sym *find_by_gnu_hash(const struct dynamic *object, const char *name)
{
    uint32_t hash = 5381;
    for (const char *at = name; *at; at++)
        hash = hash * 33 + (unsigned char)*at;
    for (uint32_t index = buckets_of(object)[hash % object->hash[0]]; index; index++) {
        if ((*chain_at(object, index) | 1) == (hash | 1) && defines(object, index, name))
            return &object->symbols[index];
        if (*chain_at(object, index) & 1)
            break;
    }
    return NULL;
}

/* The System V hash section: bucket count, symbol count; buckets; chains. */
static Elf64_Sym *find_by_old_hash(const struct dynamic *object, const char *name)
{
    uint32_t hash = 0;
    for (const char *at = name; *at; at++) {
        hash = (hash << 4) + (unsigned char)*at;
        hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    const uint32_t *buckets = object->old_hash + 2, *chains = buckets + object->old_hash[0];
    for (uint32_t index = buckets[hash % object->old_hash[0]]; index; index = chains[index])
        if (defines(object, index, name))
            return &object->symbols[index];
    return NULL;
}

Elf64_Sym *dynamic_find(const struct dynamic *object, const char *name)
{
    if (object->hash)
        return find_by_gnu_hash(object, name);
    return object->old_hash ? find_by_old_hash(object, name) : NULL;
}

void dynamic_visit_functions(const struct dynamic *object, void (*visit)(const char *name, any_function function))
{
    for (uint32_t bucket = 0; object->hash && bucket < object->hash[0]; bucket++)
        for (uint32_t index = buckets_of(object)[bucket]; index; index = *chain_at(object, index) & 1 ? 0 : index + 1) {
            const Elf64_Sym *symbol = &object->symbols[index];
            if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC)
                visit(object->strings + symbol->st_name, (any_function)(object->base + symbol->st_value));
        }
}

/* Has the kernel add zero to the word, and wake nobody. */
static bool is_writable(Elf64_Addr *word)
{
    uint32_t unwatched = 0;
    return kernel_call(SYS_futex, &unwatched, FUTEX_WAKE_OP_PRIVATE, 0, 0, word,
                       FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_LT, 0)) >= 0;
}

/* x86-64 linkers keep code out of the pages of symbol tables and of relocated data. */
static void overwrite(Elf64_Addr *word, Elf64_Addr value, bool protected)
{
    const uintptr_t page = align_down((uintptr_t)word, PAGE_BYTES);
    if (protected && kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ | PROT_WRITE) != 0)
        return;
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
    if (protected)
        kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ);
}

void dynamic_redefine(const struct dynamic *object, Elf64_Sym *symbol, any_function function)
{
    overwrite(&symbol->st_value, (uintptr_t)function - object->base, true);
}

void dynamic_patch(any_function *slot, any_function function)
{
    overwrite((Elf64_Addr *)slot, (uintptr_t)function, !is_writable((Elf64_Addr *)slot));
}

static void rebind_table(const struct link_map *map, Elf64_Sxword table_tag, Elf64_Sxword size_tag, any_function old,
                         any_function function)
{
    const Elf64_Dyn *table = entry_of(map, table_tag), *size = entry_of(map, size_tag);
    if (!table || !size)
        return;
    const Elf64_Rela *relocations = address_in(map, table);
    for (size_t i = 0; i < size->d_un.d_val / sizeof *relocations; i++) {
        const uint64_t type = ELF64_R_TYPE(relocations[i].r_info);
        Elf64_Addr *word = (Elf64_Addr *)(map->l_addr + relocations[i].r_offset);
        if ((type == R_X86_64_GLOB_DAT || type == R_X86_64_JUMP_SLOT || type == R_X86_64_64) &&
            (uintptr_t)word % sizeof *word == 0 && *word == (uintptr_t)old)
            dynamic_patch((any_function *)word, function);
    }
}

void dynamic_rebind(const struct link_map *map, any_function old, any_function function)
{
    rebind_table(map, DT_RELA, DT_RELASZ, old, function);
    rebind_table(map, DT_JMPREL, DT_PLTRELSZ, old, function);
}

/* A program that names _r_debug has a copy of it, which is cut short and is not kept up. */
const struct namespace_record *dynamic_first_namespace(void)
{
    const Elf64_Dyn *debug = entry_of(_r_debug.r_map, DT_DEBUG);
    return (const struct namespace_record *)(debug && debug->d_un.d_ptr ? debug->d_un.d_ptr : (uintptr_t)&_r_debug);
}
