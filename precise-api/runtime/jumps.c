/* longjmp runs no cleanups, so it is our shim that takes the thread through the return barriers on the way. */
#include "core/elf/symbols.h"
#include "core/threads/ragged.h"
#include "core/threads/signal_stack.h"
#include "precise-api/moving/field_pin.h"
#include "precise-api/runtime/jump_note.h"
#include "precise-api/stacks/fibers.h"
#include "precise-api/stacks/unwind.h"

#include <rtgc.h>

_Static_assert(offsetof(rtgc_frame_list_, cloned) == FRAME_LIST_CLONED, "the setjmp shim finds the guard");

typedef void (*jump_function)(const uintptr_t *buffer, int value);

static uintptr_t unscramble(uintptr_t word)
{
    return unscramble_with(((const uintptr_t *)__builtin_thread_pointer())[KEY_IN_CONTROL_BLOCK], word);
}

/* The addresses on the stack cannot tell whether a setjmp came before or inside an RTGC_CLONED of the same function, so
 * its shim notes the guard. It mixes in the stack pointer, so that a buffer that it did not fill names none. */
static uint32_t noted_guard(const uintptr_t *buffer, uintptr_t stack_pointer)
{
    return ((const uint32_t *)buffer)[JUMP_BUFFER_GUARD / sizeof(uint32_t)] ^ (uint32_t)stack_pointer;
}

/* Says what a jump from `from` leaves of the thread's own stack. An address in the hull of the inner stacks may also be
 * that of an ordinary frame, if the array has gone. */
static void chart(struct jump *jump, const struct thread *self, uintptr_t from, bool leaves_signal_stack)
{
    const uintptr_t to = jump->stack_pointer;
    const struct fiber *fiber = this_thread.shared ? NULL : own_fibers.current;
    if (fiber && fiber->origin != FIBER_HOME && range_has(fiber->stack, to)) {
        jump->own = fiber->stack;
        jump->to_own = true;
        jump->left = fiber->has_inner ? (struct range){0, 0} : (struct range){fiber->stack.start, to};
        return;
    }
    jump->own = self->call_stack;
    const bool from_inner = range_has(self->inner.all, from);
    if (from_inner)
        jump->inner = self->inner.all;
    if (from_inner && range_has(self->inner.all, to) && from <= to && !leaves_signal_stack) {
        jump->left = (struct range){from, to};
    } else if (range_has(self->call_stack, to)) {
        jump->to_own = true;
        /* If the target may be a coroutine's, the frames below may be resumed. */
        if (!range_has(self->inner.contexts, to))
            jump->left = (struct range){self->call_stack.start, to};
    }
}

/* Returns whether the jump leaves a signal stack of the program's. The caller has its registers above `sp`. */
static NO_INLINE bool prepare_jump(const uintptr_t *buffer, uintptr_t sp)
{
    struct jump jump = {.stack_pointer = unscramble(buffer[SAVED_STACK_POINTER]),
                        .frame_pointer = unscramble(buffer[SAVED_FRAME_POINTER])};
    const uintptr_t from = (uintptr_t)__builtin_frame_address(0);
    const struct range signal_stack = signal_stack_around(from);
    const bool leaves_signal_stack = signal_stack.end && !range_has(signal_stack, jump.stack_pointer);
    /* Coroutines are often started by makecontext and then switched by longjmp. */
    if (precise_has_started())
        fibers_switch(jump.stack_pointer, (struct departure){.sp = sp});
    struct thread *self = this_thread.record;
    if (self)
        chart(&jump, self, from, leaves_signal_stack);
    if (self && !this_thread.shared) {
        /* A signal handler may jump out of the library's own code. */
        field_pin_unwind(jump.left);
        ragged_unwind(self, jump.left);
        if (rtgc_frames_.cloned && range_bytes(jump.left))
            unwind_clones(&jump, noted_guard(buffer, jump.stack_pointer));
    }
    if (rtgc_frames_.youngest || rtgc_frames_.barrier)
        unwind_frames(&jump);
    signal_stack_before_jump(jump.stack_pointer);
    return leaves_signal_stack;
}

static jump_function next_function(_Atomic any_function *slot, const char *name)
{
    if (unlikely(!load_relaxed(slot)))
        store_relaxed(slot, symbol_next(name));
    return (jump_function)load_relaxed(slot);
}

/* The shim's frame has the registers, and must outlast the jump in case the stack is resumed. */
#define JUMP_SHIM(name)                                                         \
    EXPORT void shim_##name(const uintptr_t *buffer, int value) __asm__(#name); \
    void shim_##name(const uintptr_t *buffer, int value)                        \
    {                                                                           \
        static _Atomic any_function next;                                       \
        __builtin_unwind_init();                                                \
        prepare_jump(buffer, os_stack_pointer());                               \
        next_function(&next, #name)(buffer, value);                             \
        keep_visible(0);                                                        \
    }

JUMP_SHIM(longjmp)
JUMP_SHIM(_longjmp)
JUMP_SHIM(siglongjmp)

/* glibc allows a fortified jump down the address space only from the signal stack that the kernel has, which by then is
 * ours. So one from the program's goes unchecked. */
EXPORT void shim_fortified_jump(const uintptr_t *buffer, int value) __asm__("__longjmp_chk");
void shim_fortified_jump(const uintptr_t *buffer, int value)
{
    static _Atomic any_function checked, unchecked;
    __builtin_unwind_init();
    if (prepare_jump(buffer, os_stack_pointer()))
        next_function(&unchecked, "siglongjmp")(buffer, value);
    else
        next_function(&checked, "__longjmp_chk")(buffer, value);
    keep_visible(0);
}
