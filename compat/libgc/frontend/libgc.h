/* What the files of libgc.so.1 share. The library has the binary interface of libgc 8.2, and needs none of its headers.
 */
#ifndef COMPAT_LIBGC_FRONTEND_LIBGC_H
#define COMPAT_LIBGC_FRONTEND_LIBGC_H

#include "compat/libgc/bridge.h"

/* Declares and begins to define an exported function. */
#define API(result, name, parameters) \
    EXPORT result name parameters;    \
    result name parameters

/* Another name for a function of this file. A GC_debug_ form takes a file and a line besides, which it ignores. */
#define ALSO(name, target) __asm__(".globl " #name "\n.type " #name ", @function\n.set " #name ", " #target)

/* Exports GC_set_NAME and GC_get_NAME for a variable. */
#define ACCESSORS(type, name, variable)    \
    API(void, GC_set_##name, (type value)) \
    {                                      \
        (variable) = value;                \
    }                                      \
    API(type, GC_get_##name, (void))       \
    {                                      \
        return variable;                   \
    }

typedef unsigned long gc_word;

INTERNAL struct gc_bridge bridge;

/* Through the program's warning procedure. `format` has one conversion, for a word. */
void libgc_warn(const char *format, gc_word argument);
/* Through the program's abort procedure; then aborts. */
_Noreturn void libgc_stop(const char *name, const char *complaint);
_Noreturn void libgc_refuse(const char *name);

/* Runs the finalizers that are ready, or tells the program of them. */
void libgc_attend_finalizers(void);
/* Stops if the program has set a variable that asks for something that is not supported. */
void libgc_check_variables(void);
void libgc_register_first_thread(void);

EXPORT extern gc_word GC_gc_no;

#endif
