/* Walking the calling thread's stack, quickly enough to do it inside malloc. The shape of each frame is read from the
 * unwind tables once, and then found by its return address in a table that takes no lock. */
#ifndef CORE_SITES_STACK_WALK_H
#define CORE_SITES_STACK_WALK_H

#include "core/base/base.h"

/* A function that is in the middle of a call. */
struct frame {
    uintptr_t return_address, sp, bp;
};

/* The frame of the function that called the one in which this stands. */
#define CALLERS_FRAME()                                                            \
    ((struct frame){(uintptr_t)__builtin_return_address(0),                        \
                    (uintptr_t)__builtin_frame_address(0) + 2 * sizeof(uintptr_t), \
                    *(const uintptr_t *)__builtin_frame_address(0)})

/* What is known of one return address, in a word so that it is read and replaced whole:
 *
 *   the address, less the bits that pick its set (35) | flags (7) | saved_bp in words (4) | top in words (18)
 *
 * A top of zero ends the walk. */
typedef uint64_t frame_rule;

#define RULE_SET_BITS 12
#define RULE_WAYS 4
#define RULE_TOP_BITS 18
#define RULE_BP_BITS 4
#define RULE_KEY_SHIFT 29

enum rule_flag {
    RULE_FROM_BP = 1 << (RULE_TOP_BITS + RULE_BP_BITS),
    RULE_OURS = RULE_FROM_BP << 1,       /* the code is this library's, and has a caller */
    RULE_MATCHED = RULE_FROM_BP << 2,    /* the collector has held it against the lists, and found: */
    RULE_SUPPRESSED = RULE_FROM_BP << 3, /* that it is in RTGC_LEAK_SUPPRESS */
    RULE_LISTED = RULE_FROM_BP << 4,     /* that it is in RTGC_LEAK_ONLY */
};

INTERNAL _Atomic frame_rule frame_rules[RULE_WAYS][1 << RULE_SET_BITS];

/* False if the table does not have it. */
static ALWAYS_INLINE bool rule_recall(uintptr_t return_address, frame_rule *rule)
{
    for (size_t way = 0; way < RULE_WAYS; way++) {
        *rule = load_relaxed(&frame_rules[way][return_address & low_bits(RULE_SET_BITS)]);
        if (likely(*rule >> RULE_KEY_SHIFT == return_address >> RULE_SET_BITS))
            return true;
    }
    return false;
}

bool code_is_ours(uintptr_t address);

/* Learns it if need be. */
frame_rule rule_for(uintptr_t return_address);
/* After a library has been unloaded. */
void rules_forget(void);
/* For the collector: gives every rule that is not yet RULE_MATCHED the flags that `match` finds. */
void rules_match(enum rule_flag (*match)(uintptr_t return_address));

/* The stack pointer of the frame's caller. It is not above the frame's own if there is no caller. */
static ALWAYS_INLINE uintptr_t frame_top(struct frame frame, frame_rule rule)
{
    return (rule & RULE_FROM_BP ? frame.bp : frame.sp) + (rule & low_bits(RULE_TOP_BITS)) * sizeof(uintptr_t);
}

/* The words just under `top` must be readable. */
static ALWAYS_INLINE struct frame frame_caller(struct frame frame, frame_rule rule, uintptr_t top)
{
    const uintptr_t *words = (const uintptr_t *)top;
    const size_t saved = rule >> RULE_TOP_BITS & low_bits(RULE_BP_BITS);
    const uintptr_t bp = *(words - (saved ? saved : 1));
    return (struct frame){words[-1], top, saved ? bp : frame.bp};
}

/* Moves to the caller, on any kind of stack and whatever the tables claim. False if there is none to be had. */
bool frame_step(struct frame *frame, frame_rule rule);

#endif
