#include "core/elf/sanitizer.h"

#include "core/elf/dynamic.h"

static bool is_loaded(void)
{
    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next) {
        const struct dynamic object = dynamic_of(map);
        if (dynamic_find(&object, "__tsan_init") || dynamic_find(&object, "__msan_init"))
            return true;
    }
    return false;
}

bool sanitizer_owns_addresses(void)
{
    static _Atomic enum { UNKNOWN, ABSENT, PRESENT } sanitizer;
    if (load_relaxed(&sanitizer) == UNKNOWN)
        store_relaxed(&sanitizer, is_loaded() ? PRESENT : ABSENT);
    return load_relaxed(&sanitizer) == PRESENT;
}
