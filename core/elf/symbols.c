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

/* Objects of our namespace, none of which is ever unloaded. Our own place in the list does not last: the loader moves
 * us when it opens libgc.so.1, whose auxiliary library we are, although every name still resolves as before. */
struct landmarks {
    const struct link_map *first, *libc, *own;
    /* The object that followed us. If libc comes first, none of our definitions is in use, and what follows us may be
     * unloaded at any time, so it is libc. */
    const struct link_map *next;
    bool libc_precedes;
};

static struct landmarks find_landmarks(void)
{
    const struct namespace_record *record = dynamic_first_namespace();
    while (!own_among(record->base.r_map) && dynamic_next_namespace(record))
        record = dynamic_next_namespace(record);
    const struct link_map *first = record->base.r_map, *own = own_among(first), *libc = first;
    while (libc && !dynamic_is_libc(libc))
        libc = libc->l_next;
    const bool libc_precedes = !own || own_among(libc);
    return (struct landmarks){first, libc, own, libc_precedes ? libc : own->l_next, libc_precedes};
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

/* Looks in the objects from `map` up to `end`, other than ours. */
static any_function find_between(const struct link_map *map, const struct link_map *end, const char *name)
{
    for (; map && map != end; map = map->l_next) {
        const struct dynamic object = dynamic_of(map);
        const Elf64_Sym *symbol = map->l_ld == _DYNAMIC ? NULL : dynamic_find(&object, name);
        if (symbol)
            return address_of(&object, symbol);
    }
    return NULL;
}

any_function symbol_next(const char *name)
{
    return find_between(landmarks().next, NULL, name);
}

any_function symbol_in_libc(const char *name)
{
    return find_between(landmarks().libc, NULL, name);
}

any_function symbol_in_front(const char *name)
{
    const struct landmarks maps = landmarks();
    return find_between(maps.first, maps.libc_precedes ? NULL : maps.next, name);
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
