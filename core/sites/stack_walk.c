#include "core/sites/stack_walk.h"

#include "core/elf/call_frames.h"
#include "core/os/self.h"
#include "core/threads/thread.h"
#include "core/trace/readable.h"

#include <link.h>

#define SETS ((size_t)1 << RULE_SET_BITS)
/* All that frame_caller may read. */
#define SAVED_BYTES (sizeof(uintptr_t) << RULE_BP_BITS)

/* The linker's name for the first byte of this library. Its code lies between that and _DYNAMIC. */
INTERNAL const char own_start[] __asm__("__ehdr_start");

_Atomic frame_rule frame_rules[RULE_WAYS][1 << RULE_SET_BITS];

bool code_is_ours(uintptr_t address)
{
    return range_has((struct range){(uintptr_t)own_start, (uintptr_t)_DYNAMIC}, address);
}

static bool fits(int64_t bytes, size_t bits)
{
    return bytes >= 0 && bytes % (int64_t)sizeof(uintptr_t) == 0 && (size_t)bytes / sizeof(uintptr_t) <= low_bits(bits);
}

static frame_rule learn(uintptr_t return_address)
{
    const struct frame_shape shape = frame_shape_at(return_address);
    frame_rule rule = return_address >> RULE_SET_BITS << RULE_KEY_SHIFT;
    if (!shape.known || !fits(shape.top, RULE_TOP_BITS) || !fits(shape.saved_bp, RULE_BP_BITS))
        return rule;
    if (code_is_ours(return_address))
        rule |= RULE_OURS;
    return rule | (shape.from_bp ? RULE_FROM_BP : 0) | (size_t)shape.saved_bp / sizeof(uintptr_t) << RULE_TOP_BITS |
           (size_t)shape.top / sizeof(uintptr_t);
}

frame_rule rule_for(uintptr_t return_address)
{
    static __thread unsigned next_victim;
    frame_rule rule;
    if (rule_recall(return_address, &rule))
        return rule;
    rule = learn(return_address);
    size_t way = 0;
    while (way < RULE_WAYS && load_relaxed(&frame_rules[way][return_address % SETS]))
        way++;
    atomic_store(&frame_rules[way < RULE_WAYS ? way : next_victim++ % RULE_WAYS][return_address % SETS], rule);
    return rule;
}

void rules_forget(void)
{
    for (size_t way = 0; way < RULE_WAYS; way++)
        for (size_t set = 0; set < SETS; set++)
            if (load_relaxed(&frame_rules[way][set]))
                store_relaxed(&frame_rules[way][set], 0);
}

void rules_match(enum rule_flag (*match)(uintptr_t return_address))
{
    for (size_t way = 0; way < RULE_WAYS; way++)
        for (size_t set = 0; set < SETS; set++) {
            frame_rule rule = atomic_load(&frame_rules[way][set]);
            if (rule && !(rule & RULE_MATCHED))
                atomic_compare_exchange_strong(&frame_rules[way][set], &rule,
                                               rule | RULE_MATCHED |
                                                   match(rule >> RULE_KEY_SHIFT << RULE_SET_BITS | set));
        }
}

static bool may_read(struct range bytes, uintptr_t sp)
{
    const struct range own = this_thread.record ? this_thread.record->call_stack : (struct range){0, 0};
    if (bytes.end <= (range_has(own, sp) ? own.end : align_up(sp, PAGE_BYTES)))
        return true;
    for (unsigned page = 0; page < 2 && !readable_is_known(bytes) && !self_is_sandboxed(); page++)
        readable_probe(bytes);
    return readable_is_known(bytes);
}

bool frame_step(struct frame *frame, frame_rule rule)
{
    const uintptr_t top = frame_top(*frame, rule);
    if (top <= frame->sp || top >= USER_SPACE_END || !may_read((struct range){top - SAVED_BYTES, top}, frame->sp))
        return false;
    *frame = frame_caller(*frame, rule, top);
    return true;
}
