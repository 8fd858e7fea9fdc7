/* Function names from the symbol tables of the program's files. Nothing here allocates or needs glibc's thread state.
 */
#ifndef CORE_ELF_MODULES_H
#define CORE_ELF_MODULES_H

#include "core/base/base.h"

#include <limits.h>

struct function;

/* A program or library that was loaded at some time. */
struct module {
    struct module *older;
    uintptr_t base;
    uint64_t digest;          /* to tell it from another build that is loaded later by the same name */
    uint64_t inode, modified; /* to tell that the file has been replaced since */
    char path[PATH_MAX];

    /* While a report is being printed. */
    struct module *next_open;
    bool open;
    struct range file;
    struct function *functions; /* by address */
    size_t function_count;

    char loaded_as[]; /* empty for the program */
};

/* Fills in what is known of the file, from `loaded_as`. */
void module_identify(struct module *module);

/* The function at this offset from `base`, or NULL. Valid until modules_close. For one thread at a time. */
const char *module_function_at(struct module *module, uintptr_t offset);
void modules_close(void);
/* For the child of a fork, which may have come in the middle of a report. */
void modules_forget(void);

#endif
