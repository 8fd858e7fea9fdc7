/* Writing text out, and the library's messages. */
#ifndef CORE_OS_MESSAGE_H
#define CORE_OS_MESSAGE_H

#include "core/base/text.h"

/* Writes the text out and empties it. */
bool text_flush(struct text *text, int descriptor);

/* One line on standard error, if there still is one: see standard_error.h. */
PRINTF_LIKE(1) void say(const char *format, ...);
/* The same, then aborts the program. */
PRINTF_LIKE(1) _Noreturn void die(const char *format, ...);

#endif
