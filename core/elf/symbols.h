/* Finding the definitions that ours stand in front of.
 *
 * dlsym takes the loader's lock, allocates, changes what dlerror says and is not async-signal-safe. This reads the
 * loaded objects' own hash tables instead. The objects up to libc are never unloaded, so it needs no lock. */
#ifndef CORE_ELF_SYMBOLS_H
#define CORE_ELF_SYMBOLS_H

typedef void (*any_function)(void);

/* The default version in the first object after this library that defines it, or else in an earlier library. NULL if
 * there is none. */
any_function symbol_next(const char *name);

/* Makes libc's definitions of all that this library exports resolve to ours from now on. It is for code that looks in
 * libc first: a plug-in opened with RTLD_DEEPBIND, or dlsym on libc's handle. symbol_next still finds the originals. */
void symbols_divert_libc(void);

#endif
