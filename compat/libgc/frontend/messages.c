/* Warnings, the log and fatal errors. */
#include "compat/libgc/frontend/libgc.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

typedef void (*warn_function)(char *format, gc_word argument);
typedef void (*abort_function)(const char *message);

static int log_descriptor = STDERR_FILENO;

#define PRINTER(name, descriptor)                \
    void name(const char *format, ...)           \
    {                                            \
        va_list arguments;                       \
        va_start(arguments, format);             \
        vdprintf(descriptor, format, arguments); \
        va_end(arguments);                       \
    }

PRINTER(GC_printf, STDOUT_FILENO)
PRINTER(GC_err_printf, STDERR_FILENO)
PRINTER(GC_log_printf, log_descriptor)

API(void, GC_set_log_fd, (int descriptor))
{
    log_descriptor = descriptor;
}

static void print_warning(char *format, gc_word argument)
{
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
    dprintf(STDERR_FILENO, format, argument);
#pragma GCC diagnostic pop
}

static void print_last_words(const char *message)
{
    if (message)
        dprintf(STDERR_FILENO, "%s\n", message);
}

static _Atomic warn_function warn_procedure = print_warning;
EXPORT abort_function GC_on_abort = print_last_words;

ACCESSORS(warn_function, warn_proc, warn_procedure)
ACCESSORS(abort_function, abort_func, GC_on_abort)

API(void, GC_ignore_warn_proc, (char *format, gc_word argument))
{
    (void)format, (void)argument;
}

void libgc_warn(const char *format, gc_word argument)
{
    atomic_load (&warn_procedure)((char *)format, argument);
}

/* The message is printed even if the program's procedure would not print it. */
void libgc_stop(const char *name, const char *complaint)
{
    char message[256];
    snprintf(message, sizeof message, "rtgc: %s %s", name, complaint);
    print_last_words(message);
    if (GC_on_abort != print_last_words)
        GC_on_abort(message);
    abort();
}

void libgc_refuse(const char *name)
{
    libgc_stop(name, "is not supported by rtgc's libgc.so.1");
}

API(void, GC_abort_on_oom, (void))
{
    print_last_words("rtgc: out of memory for a libgc object");
    exit(EXIT_FAILURE);
}
