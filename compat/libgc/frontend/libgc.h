/* What the files of libgc.so.1 share. The library has the binary interface of libgc 8.2, and needs none of its headers.
 */
#ifndef COMPAT_LIBGC_FRONTEND_LIBGC_H
#define COMPAT_LIBGC_FRONTEND_LIBGC_H

#include "compat/libgc/bridge.h"

/* Declares and begins to define an exported function. */
#define API(result, name, parameters) \
    EXPORT result name parameters;    \
    result name parameters

/* Another name for a function of this file. It may take more arguments, which it ignores. */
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

/* The same, for one that the collector may be using: the setter takes the lock. */
#define LOCKED_ACCESSORS(type, name, variable) \
    API(void, GC_set_##name, (type value))     \
    {                                          \
        bridge.lock();                         \
        (variable) = value;                    \
        bridge.unlock();                       \
    }                                          \
    API(type, GC_get_##name, (void))           \
    {                                          \
        return variable;                       \
    }

typedef unsigned long gc_word;
typedef int (*stop_function)(void);

INTERNAL struct gc_bridge bridge;

/* Through the program's warning procedure. `format` has one conversion, for a word. */
void libgc_warn(const char *format, gc_word argument);
/* Through the program's abort procedure; then aborts. */
_Noreturn void libgc_stop(const char *name, const char *complaint);
_Noreturn void libgc_refuse(const char *name);

/* Runs the finalizers that are ready, or tells the program of them. */
void libgc_attend_finalizers(void);
void libgc_register_first_thread(void);
enum gc_kind libgc_known_kind(int kind, const char *caller);

/* These are described in struct gc_frontend. */
bool libgc_announce(void);
void libgc_before_stop(void);
void libgc_while_stopped(void);
void libgc_after_stop(void);
void libgc_call_procedure(unsigned number, void *object, uint64_t environment);
void libgc_await_finalizer(void *object);
/* Of an object with a disclaim procedure, and of a leak. */
bool libgc_disclaim(struct gc_object object);
void libgc_report_leak(struct gc_object object);

/* Fills in the wishes that have to do with callbacks. */
void libgc_wish_for_events(struct gc_wishes *wishes);
/* Tells the program that a collection has ended, or the heap has grown, if it has asked to be told. */
void libgc_attend_events(void);
/* The function that GC_gcollect asks whether to go on. */
stop_function libgc_default_stop(void);
/* Is a thread in GC_try_to_collect, which has asked its own function? */
bool libgc_is_collecting_on_request(void);

bool libgc_has_toggles(void);
/* With the lock held: asks the program which of its toggle references are strong now. */
void libgc_review_toggles(void);

/* Has leaks reported at exit too, if the program looks for them. */
void libgc_prepare_leak_check(void);
/* After some leaks have been reported. */
void libgc_conclude_leaks(void);
/* Remembers where an object was allocated, for the report of leaks, and returns it. */
void *libgc_note_origin(void *object, const char *file, int line);
void libgc_forget_origin(const void *object);
/* Writes to `text`, which has room for LIBGC_TYPE_BYTES, what the program calls such an object. */
#define LIBGC_TYPE_BYTES 41
void libgc_name_type(struct gc_object object, char *text);

EXPORT __attribute__((format(printf, 1, 2))) void GC_printf(const char *format, ...);
EXPORT __attribute__((format(printf, 1, 2))) void GC_err_printf(const char *format, ...);
EXPORT __attribute__((format(printf, 1, 2))) void GC_log_printf(const char *format, ...);

EXPORT int GC_is_incremental_mode(void);

EXPORT extern gc_word GC_gc_no;
EXPORT extern int GC_all_interior_pointers, GC_find_leak;

#endif
