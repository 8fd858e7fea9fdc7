/* Finding the definitions that ours stand in front of.
 *
 * dlsym takes the loader's lock, allocates, changes what dlerror says and is not async-signal-safe. This reads the
 * loaded objects' own hash tables instead. The objects up to libc are never unloaded, so it needs no lock. */
#ifndef CORE_ELF_SYMBOLS_H
#define CORE_ELF_SYMBOLS_H

#include "core/elf/dynamic.h"

/* The default version in the first object after this library that defines it, or else in an earlier library. NULL if
 * there is none. */
any_function symbol_next(const char *name);

/* libc's own definition, whoever has replaced it. See libc_entry.S. */
any_function symbol_in_libc(const char *name);

/* For a name that both libc and this library define: the definition that the program gets in place of ours, or NULL if
 * it gets ours. It is for work that libc or libstdc++ would hand to the program's choice. */
any_function symbol_in_front(const char *name);

/* The definition of `name` that the program gets, ours or not, found on first use. */
#define PROGRAMS(name)                                       \
    __extension__({                                          \
        static _Atomic any_function slot_;                   \
        any_function known_ = load_relaxed(&slot_);          \
        if (unlikely(!known_)) {                             \
            known_ = symbol_in_front(#name);                 \
            known_ = known_ ? known_ : (any_function)(name); \
            store_relaxed(&slot_, known_);                   \
        }                                                    \
        (__typeof__(&(name)))known_;                         \
    })

/* Makes libc's definitions of all that this library exports resolve to ours from now on. It is for code that looks in
 * libc first: a plug-in opened with RTLD_DEEPBIND, or dlsym on libc's handle. symbol_next still finds the originals. */
void symbols_divert_libc(void);

#endif
