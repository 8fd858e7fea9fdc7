/* Formatting without stdio, which allocates, locks and needs glibc's thread state. */
#ifndef CORE_BASE_TEXT_H
#define CORE_BASE_TEXT_H

#include "core/base/base.h"

#include <stdarg.h>

/* Always ends in a zero byte. What does not fit is cut off. */
struct text {
    size_t length;
    char bytes[1016];
};

#define PRINTF_LIKE(position) __attribute__((format(printf, position, (position) + 1)))

/* Understands %s, %.*s, %c, %d, %u, %lu, %zu and %lx. */
PRINTF_LIKE(2) void text_add(struct text *text, const char *format, ...);
void text_add_list(struct text *text, const char *format, va_list arguments);
/* Adds up to `length` bytes of someone else's string, escaped as JSON would have it. */
void text_add_escaped(struct text *text, const char *string, size_t length);
/* Reads digits in base 10 or 16 and moves the cursor past them. */
uint64_t text_read_number(const char **cursor, unsigned base);
bool text_starts_with(const char *string, const char *prefix);

#endif
