/* longjmp runs no cleanups, so it is our shim that takes the thread through the return barriers on the way. */
#include "core/os/symbols.h"
#include "core/ragged.h"
#include "precise-api/move.h"
#include "precise-api/stacks.h"

#include <rtgc.h>

/* Where glibc keeps these registers in a jmp_buf, and its key for scrambling them in the thread's control block. */
enum { SAVED_FRAME_POINTER = 1, SAVED_STACK_POINTER = 6, KEY_IN_CONTROL_BLOCK = 6, SCRAMBLE_ROTATION = 17 };

typedef void (*jump_function)(const uintptr_t *buffer, int value);

static uintptr_t unscramble(uintptr_t word)
{
    return (word >> SCRAMBLE_ROTATION | word << (64 - SCRAMBLE_ROTATION)) ^
           ((const uintptr_t *)__builtin_thread_pointer())[KEY_IN_CONTROL_BLOCK];
}

/* A signal handler may jump out of the library's own code. */
static void abandon_work_below(uintptr_t stack_pointer)
{
    struct thread *self = this_thread.record;
    if (!self || this_thread.shared || !range_has(self->call_stack, stack_pointer))
        return;
    const struct range left = {self->call_stack.start, stack_pointer};
    field_pin_unwind(left);
    ragged_unwind(self, left);
}

static jump_function prepare_jump(const uintptr_t *buffer, _Atomic any_function *next, const char *name)
{
    const uintptr_t stack_pointer = unscramble(buffer[SAVED_STACK_POINTER]);
    abandon_work_below(stack_pointer);
    if (rtgc_frames_.youngest || rtgc_frames_.barrier || rtgc_frames_.cloned)
        stacks_unwind(stack_pointer, unscramble(buffer[SAVED_FRAME_POINTER]));
    if (unlikely(!load_relaxed(next)))
        store_relaxed(next, symbol_next(name));
    return (jump_function)load_relaxed(next);
}

#define JUMP_SHIM(name)                                                         \
    EXPORT void shim_##name(const uintptr_t *buffer, int value) __asm__(#name); \
    void shim_##name(const uintptr_t *buffer, int value)                        \
    {                                                                           \
        static _Atomic any_function next;                                       \
        prepare_jump(buffer, &next, #name)(buffer, value);                      \
    }

JUMP_SHIM(longjmp)
JUMP_SHIM(_longjmp)
JUMP_SHIM(siglongjmp)
JUMP_SHIM(__longjmp_chk)
