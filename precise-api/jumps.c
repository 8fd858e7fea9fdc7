/* longjmp runs no cleanups, so it is our shim that takes the thread through the return barriers on the way. */
#include "core/os/symbols.h"
#include "core/ragged.h"
#include "precise-api/jump_note.h"
#include "precise-api/move.h"
#include "precise-api/stacks.h"

#include <rtgc.h>

/* Where glibc keeps these registers in a jmp_buf, and its key for scrambling them in the thread's control block. */
enum { SAVED_FRAME_POINTER = 1, SAVED_STACK_POINTER = 6, KEY_IN_CONTROL_BLOCK = 6, SCRAMBLE_ROTATION = 17 };

_Static_assert(offsetof(rtgc_frame_list_, cloned) == FRAME_LIST_CLONED, "the setjmp shim finds the guard");

typedef void (*jump_function)(const uintptr_t *buffer, int value);

static uintptr_t unscramble(uintptr_t word)
{
    return (word >> SCRAMBLE_ROTATION | word << (64 - SCRAMBLE_ROTATION)) ^
           ((const uintptr_t *)__builtin_thread_pointer())[KEY_IN_CONTROL_BLOCK];
}

/* The addresses on the stack cannot tell whether a setjmp came before or inside an RTGC_CLONED of the same function, so
 * its shim notes the guard. It mixes in the stack pointer, so that a buffer that it did not fill names none. */
static uint32_t noted_guard(const uintptr_t *buffer, uintptr_t stack_pointer)
{
    return ((const uint32_t *)buffer)[JUMP_BUFFER_GUARD / sizeof(uint32_t)] ^ (uint32_t)stack_pointer;
}

/* A signal handler may jump out of the library's own code. */
static void abandon_work_below(uintptr_t stack_pointer, uint32_t guard_then)
{
    struct thread *self = this_thread.record;
    if (!self || this_thread.shared || !range_has(self->call_stack, stack_pointer))
        return;
    const struct range left = {self->call_stack.start, stack_pointer};
    field_pin_unwind(left);
    ragged_unwind(self, left);
    if (rtgc_frames_.cloned)
        stacks_leave_clones(guard_then);
}

static jump_function prepare_jump(const uintptr_t *buffer, _Atomic any_function *next, const char *name)
{
    const uintptr_t stack_pointer = unscramble(buffer[SAVED_STACK_POINTER]);
    abandon_work_below(stack_pointer, noted_guard(buffer, stack_pointer));
    if (rtgc_frames_.youngest || rtgc_frames_.barrier)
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
