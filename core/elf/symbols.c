#include "core/elf/symbols.h"

#include "core/os/kernel.h"

#include <link.h>
#include <string.h>
#include <sys/mman.h>

#define VERSION_IS_HIDDEN 0x8000
#define MOST_DIVERTED 512

struct object {
    uintptr_t base;
    Elf64_Sym *symbols;
    const char *strings;
    const Elf64_Half *versions;
    const uint32_t *hash;
};

static struct {
    _Atomic bool claimed;
    _Atomic size_t count;
    struct {
        const Elf64_Sym *symbol;
        Elf64_Addr value;
    } originals[MOST_DIVERTED];
} diverted;

static struct object object_of(const struct link_map *map)
{
    struct object object = {.base = map->l_addr};
    for (const Elf64_Dyn *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        /* The loader relocates these in place, unless the section is read-only as the vDSO's is. */
        void *address = (void *)(entry->d_un.d_ptr < map->l_addr ? entry->d_un.d_ptr + map->l_addr : entry->d_un.d_ptr);
        if (entry->d_tag == DT_SYMTAB)
            object.symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            object.strings = address;
        else if (entry->d_tag == DT_VERSYM)
            object.versions = address;
        else if (entry->d_tag == DT_GNU_HASH)
            object.hash = address;
    }
    /* Whoever finds a hash table goes on to read the other two. */
    if (!object.symbols || !object.strings)
        object.hash = NULL;
    return object;
}

/* The GNU hash section: bucket count, first hashed symbol, filter words, filter shift; the filter; buckets; chains. */
static const uint32_t *buckets_of(const struct object *object)
{
    return object->hash + 4 + 2 * (size_t)object->hash[2];
}

static const uint32_t *chain_at(const struct object *object, uint32_t index)
{
    return buckets_of(object) + object->hash[0] + (index - object->hash[1]);
}

static Elf64_Sym *find_function(const struct object *object, const char *name)
{
    if (!object->hash)
        return NULL;
    uint32_t hash = 5381;
    for (const char *at = name; *at; at++)
        hash = hash * 33 + (unsigned char)*at;
    for (uint32_t index = buckets_of(object)[hash % object->hash[0]]; index; index++) {
        Elf64_Sym *symbol = &object->symbols[index];
        if ((*chain_at(object, index) | 1) == (hash | 1) && symbol->st_shndx != SHN_UNDEF &&
            !(object->versions && object->versions[index] & VERSION_IS_HIDDEN) &&
            strcmp(object->strings + symbol->st_name, name) == 0)
            return symbol;
        if (*chain_at(object, index) & 1)
            break;
    }
    return NULL;
}

static any_function address_of(const struct object *object, const Elf64_Sym *symbol)
{
    /* A diversion is listed before it is made, so the value is read first. */
    Elf64_Addr value = __atomic_load_n(&symbol->st_value, __ATOMIC_ACQUIRE);
    for (size_t i = 0; i < atomic_load(&diverted.count); i++)
        if (diverted.originals[i].symbol == symbol)
            value = diverted.originals[i].value;
    const any_function function = (any_function)(object->base + value);
    return ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((any_function(*)(void))function)() : function;
}

static const struct link_map *own_map(void)
{
    const struct link_map *map = _r_debug.r_map;
    while (map && map->l_ld != _DYNAMIC)
        map = map->l_next;
    return map;
}

static bool is_libc(const struct link_map *map)
{
    return strstr(map->l_name, "/libc.so") != NULL;
}

static const struct link_map *find_next(const char *name, Elf64_Sym **symbol)
{
    const struct link_map *own = own_map(), *libc = _r_debug.r_map;
    while (libc && libc != own && !is_libc(libc))
        libc = libc->l_next;
    /* If libc comes first, none of our definitions is in use, and what follows us may be unloaded at any time. */
    for (const struct link_map *map = libc == own && own ? own->l_next : libc; map; map = map->l_next) {
        const struct object object = object_of(map);
        if ((*symbol = find_function(&object, name)))
            return map;
    }
    return NULL;
}

any_function symbol_next(const char *name)
{
    Elf64_Sym *symbol;
    const struct link_map *map = find_next(name, &symbol);
    if (!map)
        return NULL;
    const struct object object = object_of(map);
    return address_of(&object, symbol);
}

static void divert(const struct object *own, const Elf64_Sym *ours)
{
    Elf64_Sym *theirs;
    const struct link_map *map = find_next(own->strings + ours->st_name, &theirs);
    const size_t count = atomic_load(&diverted.count);
    if (!map || !is_libc(map) || ELF64_ST_TYPE(theirs->st_info) != STT_FUNC || count == MOST_DIVERTED)
        return;
    const uintptr_t page = align_down((uintptr_t)&theirs->st_value, PAGE_BYTES);
    /* x86-64 linkers give the symbol table a read-only segment with no code in it. */
    if (kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ | PROT_WRITE) != 0)
        return;
    diverted.originals[count].symbol = theirs;
    diverted.originals[count].value = theirs->st_value;
    atomic_store(&diverted.count, count + 1);
    __atomic_store_n(&theirs->st_value, own->base + ours->st_value - map->l_addr, __ATOMIC_RELEASE);
    kernel_call(SYS_mprotect, page, PAGE_BYTES, PROT_READ);
}

void symbols_divert_libc(void)
{
    static _Atomic bool finished;
    if (atomic_exchange(&diverted.claimed, true)) {
        while (!atomic_load(&finished))
            os_yield();
        return;
    }
    const struct object own = object_of(own_map());
    for (uint32_t bucket = 0; own.hash && bucket < own.hash[0]; bucket++)
        for (uint32_t index = buckets_of(&own)[bucket]; index; index = *chain_at(&own, index) & 1 ? 0 : index + 1)
            if (ELF64_ST_TYPE(own.symbols[index].st_info) == STT_FUNC)
                divert(&own, &own.symbols[index]);
    atomic_store(&finished, true);
}
