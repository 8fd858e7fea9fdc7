/* A loaded object's dynamic section: its symbols, and the places that the loader has bound to others' symbols.
 *
 * Nothing here calls libc, whose functions are found by these means. */
#ifndef CORE_ELF_DYNAMIC_H
#define CORE_ELF_DYNAMIC_H

#include "core/base/base.h"

#include <link.h>

typedef void (*any_function)(void);

struct dynamic {
    uintptr_t base;
    Elf64_Sym *symbols;
    const char *strings;
    const Elf64_Half *versions;
    const uint32_t *hash, *old_hash;
};

struct dynamic dynamic_of(const struct link_map *map);
bool dynamic_is_libc(const struct link_map *map);

/* The object's definition of the default version of `name`, or NULL. */
Elf64_Sym *dynamic_find(const struct dynamic *object, const char *name);
/* Calls `visit` for each function that an object with a GNU hash section defines. */
void dynamic_visit_functions(const struct dynamic *object, void (*visit)(const char *name, any_function function));

/* Makes the symbol resolve to `function` from now on, unless the kernel refuses. */
void dynamic_redefine(const struct dynamic *object, Elf64_Sym *symbol, any_function function);
/* Changes a function pointer in an object's relocated data, even if that has been made read-only. */
void dynamic_patch(any_function *slot, any_function function);
/* Makes the references that are already bound to `old` lead to `function`. */
void dynamic_rebind(const struct link_map *map, any_function old, any_function function);

/* The loader's record of a namespace, as of glibc 2.35. */
struct namespace_record {
    struct r_debug base;
    const struct namespace_record *next;
};
const struct namespace_record *dynamic_first_namespace(void);

static inline const struct namespace_record *dynamic_next_namespace(const struct namespace_record *record)
{
    return record->base.r_version >= 2 ? record->next : NULL;
}

#endif
