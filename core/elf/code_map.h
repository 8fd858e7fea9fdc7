/* Names for addresses of code, by the mappings that /proc lists. For the collector's thread, which cannot ask the
 * loader. */
#ifndef CORE_ELF_CODE_MAP_H
#define CORE_ELF_CODE_MAP_H

#include "core/elf/modules.h"

struct code_place {
    bool mapped;           /* false if the code has been unloaded, or the mappings cannot be read */
    struct module *module; /* NULL also for code that is in no file */
    uintptr_t offset;      /* from the module's base, and inside the call */
};

/* Valid until code_map_close, after which the mappings are read again. */
struct code_place code_map_find(uintptr_t return_address);
void code_map_close(void);

/* For the child of a fork, which may have come while the map was in use. */
void code_map_forget(void);

#endif
