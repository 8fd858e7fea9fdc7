#include "precise-api/checking/saved_state.h"

#include "core/os/pages.h"
#include "core/threads/thread.h"
#include "precise-api/stacks/unwind.h"

#include <signal.h>
#include <ucontext.h>

#define WORD sizeof(uintptr_t)
#define LARGEST_STACK (64 * MIB)
/* A thread's control block and a signal's frame lie no further than this below the end of their stack. */
#define TOP_BYTES (16 * KIB)
/* This much below a signal's frame is taken for its handler's, which any signal stack of the usual size has. */
#define HANDLER_BYTES (4 * KIB)
#define XSAVE_NOTE_OFFSET 464

static uintptr_t word_at(uintptr_t address)
{
    uintptr_t word = 0;
    pages_copy(&(struct range){address, address + WORD}, 1, (uint8_t *)&word);
    return word;
}

/* getcontext and swapcontext leave a pointer to the context's own floating-point state. */
static bool is_in_context(uintptr_t slot)
{
    for (size_t i = 0; i < NGREG; i++) {
        const uintptr_t context = slot - offsetof(ucontext_t, uc_mcontext.gregs) - i * WORD;
        if (word_at(context + offsetof(ucontext_t, uc_mcontext.fpregs)) == context + offsetof(ucontext_t, __fpregs_mem))
            return true;
    }
    return false;
}

static uintptr_t scrambling_key(void)
{
    FOR_EACH_THREAD(thread)
        if (load_relaxed(&thread->kind) == THREAD_OWN)
            return word_at(thread->thread_pointer + KEY_IN_CONTROL_BLOCK * WORD);
    return 0;
}

/* Other words have one chance in 2^34 of being two addresses when they are unscrambled. */
static bool is_in_jump_buffer(uintptr_t slot)
{
    /* rbx, r12 to r15, and the copies that the setjmp shim makes of the scrambled ones. */
    static const uint8_t plain_words[] = {0, 2, 3, 4, 5, 12, 13};
    const uintptr_t key = scrambling_key();
    for (size_t i = 0; key && i < COUNT_OF(plain_words); i++) {
        const uintptr_t buffer = slot - plain_words[i] * WORD;
        const uintptr_t sp = word_at(buffer + SAVED_STACK_POINTER * WORD);
        const uintptr_t pc = word_at(buffer + SAVED_PROGRAM_COUNTER * WORD);
        if (sp != pc && unscramble_with(key, sp) < USER_SPACE_END && unscramble_with(key, pc) < USER_SPACE_END)
            return true;
    }
    return false;
}

bool saved_state_has_register(uintptr_t slot)
{
    return is_in_context(slot) || is_in_jump_buffer(slot);
}

/* A control block has its stack's start and size, one after the other. */
static struct range thread_stack_from(uintptr_t at, uintptr_t start, size_t bytes)
{
    const bool fits = start && start < at && bytes <= LARGEST_STACK && start + bytes - at - 1 < TOP_BYTES;
    return fits ? (struct range){start, at} : (struct range){0, 0};
}

/* A signal's frame points to its vector registers, which follow it. It does not say where its stack starts. */
static struct range signal_stack_from(uintptr_t at, uintptr_t vectors)
{
    if (likely(vectors - at >= sizeof(ucontext_t)))
        return (struct range){0, 0};
    const uint64_t note = word_at(vectors + XSAVE_NOTE_OFFSET);
    const bool is_frame = (uint32_t)note == FP_XSTATE_MAGIC1 && note >> 32 < TOP_BYTES;
    return is_frame ? (struct range){at - HANDLER_BYTES, vectors + (note >> 32)} : (struct range){0, 0};
}

struct range saved_state_stack_around(uintptr_t slot, uintptr_t end)
{
    uintptr_t words[4 * KIB];
    const struct range near = {excess(slot, TOP_BYTES), min_of(end, slot + LARGEST_STACK)};
    for (uintptr_t at = near.start; at < near.end; at += sizeof words - WORD) {
        const struct range piece = range_clip(range_of(at, sizeof words), near);
        if (!pages_copy(&piece, 1, (uint8_t *)words))
            break;
        for (size_t i = 0; i + 1 < range_bytes(piece) / WORD; i++) {
            struct range stack = thread_stack_from(at + i * WORD, words[i], words[i + 1]);
            if (range_has(stack, slot) || range_has(stack = signal_stack_from(at + i * WORD, words[i]), slot))
                return stack;
        }
    }
    return (struct range){0, 0};
}
