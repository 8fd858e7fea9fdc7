/* What all parts of the command use: memory, lists and failing. The command also defines `say`, for the library's
 * modules that it is linked with. */
#ifndef PRELOAD_COMMAND_BASE_BASICS_H
#define PRELOAD_COMMAND_BASE_BASICS_H

#include "core/os/message.h"

enum exit_status {
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    /* As env and timeout have them, for the subcommands that pass on another program's status. */
    STATUS_NOT_CHECKED = 125,
    STATUS_CANNOT_RUN = 126,
    STATUS_NOT_FOUND = 127,
};

/* Prints a message and exits. */
PRINTF_LIKE(2) _Noreturn void fail(enum exit_status status, const char *format, ...);

/* Gives addresses to the tables of preload/findings, which in the library lie with the heap's metadata. */
void tables_prepare(void);

/* Zeroed memory that lasts until the next forget_everything. These fail rather than return NULL. */
__attribute__((returns_nonnull)) void *take_memory(size_t bytes);
__attribute__((returns_nonnull)) PRINTF_LIKE(1) char *format_string(const char *format, ...);
void forget_everything(void);

#define LIST_OF(type) \
    struct {          \
        type *items;  \
        size_t count; \
    }

/* The items, moved if there was no room for one more. */
__attribute__((returns_nonnull)) void *list_make_room(void *items, size_t count, size_t item_bytes);

/* Appends a zeroed item, and gives its address, which holds until the next is appended. */
#define LIST_ADD(list) \
    ((list).items = list_make_room((list).items, (list).count, sizeof *(list).items), &(list).items[(list).count++])

#define FOR_EACH_ITEM(item_, list) \
    for (__typeof__(*(list).items) *item_ = (list).items; (item_) && (item_) < (list).items + (list).count; (item_)++)

const char *file_name_of(const char *path);

#endif
