#include "core/elf/symbols.h"

#include "core/os/kernel.h"

#define MOST_DIVERTED 512

static struct {
    _Atomic bool claimed;
    _Atomic size_t count;
    struct {
        const Elf64_Sym *symbol;
        Elf64_Addr value;
    } originals[MOST_DIVERTED];
} diverted;

static any_function address_of(const struct dynamic *object, const Elf64_Sym *symbol)
{
    /* A diversion is listed before it is made, so the value is read first. */
    Elf64_Addr value = __atomic_load_n(&symbol->st_value, __ATOMIC_ACQUIRE);
    for (size_t i = 0; i < atomic_load(&diverted.count); i++)
        if (diverted.originals[i].symbol == symbol)
            value = diverted.originals[i].value;
    const any_function function = (any_function)(object->base + value);
    return ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((any_function(*)(void))function)() : function;
}

static const struct link_map *own_among(const struct link_map *map)
{
    while (map && map->l_ld != _DYNAMIC)
        map = map->l_next;
    return map;
}

/* Our namespace's first object, its libc and ourselves. None of them is ever unloaded. */
struct landmarks {
    const struct link_map *first, *libc, *own;
    bool libc_precedes;
};

static struct landmarks find_landmarks(void)
{
    const struct namespace_record *record = dynamic_first_namespace();
    while (!own_among(record->base.r_map) && dynamic_next_namespace(record))
        record = dynamic_next_namespace(record);
    struct landmarks found = {record->base.r_map, record->base.r_map, own_among(record->base.r_map), true};
    for (; found.libc && !dynamic_is_libc(found.libc); found.libc = found.libc->l_next)
        found.libc_precedes &= found.libc != found.own;
    return found;
}

/* The first call is made as the library starts, while nothing can be unloaded. */
static struct landmarks landmarks(void)
{
    static struct landmarks known;
    static _Atomic bool claimed, ready;
    if (atomic_load(&ready))
        return known;
    const struct landmarks found = find_landmarks();
    if (!atomic_exchange(&claimed, true)) {
        known = found;
        atomic_store(&ready, true);
    }
    return found;
}

/* Looks in `map` and the objects after it. */
static const struct link_map *find_from(const struct link_map *map, const char *name, Elf64_Sym **symbol)
{
    for (; map; map = map->l_next) {
        const struct dynamic object = dynamic_of(map);
        if ((*symbol = dynamic_find(&object, name)))
            return map;
    }
    return NULL;
}

static any_function function_from(const struct link_map *first, const char *name)
{
    Elf64_Sym *symbol;
    const struct link_map *map = find_from(first, name, &symbol);
    if (!map)
        return NULL;
    const struct dynamic object = dynamic_of(map);
    return address_of(&object, symbol);
}

any_function symbol_next(const char *name)
{
    const struct landmarks maps = landmarks();
    /* If libc comes first, none of our definitions is in use, and what follows us may be unloaded at any time. */
    return function_from(maps.libc_precedes ? maps.libc : maps.own->l_next, name);
}

any_function symbol_in_libc(const char *name)
{
    return function_from(landmarks().libc, name);
}

any_function symbol_in_front(const char *name)
{
    const struct landmarks maps = landmarks();
    Elf64_Sym *symbol;
    const struct link_map *map = find_from(maps.first, name, &symbol);
    return map && map != maps.own ? function_from(map, name) : NULL;
}

static void divert(const char *name, any_function ours)
{
    const struct dynamic libc = dynamic_of(landmarks().libc);
    Elf64_Sym *theirs = dynamic_find(&libc, name);
    const size_t count = atomic_load(&diverted.count);
    /* A library between us and libc that defines the name must go on finding libc's. */
    if (!theirs || ELF64_ST_TYPE(theirs->st_info) != STT_FUNC || count == MOST_DIVERTED ||
        symbol_next(name) != address_of(&libc, theirs))
        return;
    diverted.originals[count].symbol = theirs;
    diverted.originals[count].value = theirs->st_value;
    atomic_store(&diverted.count, count + 1);
    dynamic_redefine(&libc, theirs, ours);
}

void symbols_divert_libc(void)
{
    static _Atomic bool finished;
    if (atomic_exchange(&diverted.claimed, true)) {
        while (!atomic_load(&finished))
            os_yield();
        return;
    }
    const struct dynamic own = dynamic_of(landmarks().own);
    dynamic_visit_functions(&own, divert);
    atomic_store(&finished, true);
}
