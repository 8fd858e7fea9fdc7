#include "preload/leaks/rules.h"

#define SLOT_BITS 11

struct slot {
    _Atomic uint64_t version; /* odd while `rule` is being written */
    struct rule rule;
};

static struct slot slots[1 << SLOT_BITS];

static struct slot *slot_for(uintptr_t return_address)
{
    return &slots[hash_mix(0, return_address) >> (64 - SLOT_BITS)];
}

bool rules_recall(uintptr_t return_address, uint64_t unloads, struct rule *rule)
{
    const struct slot *slot = slot_for(return_address);
    const uint64_t version = atomic_load(&slot->version);
    *rule = slot->rule;
    /* A copy that saw any of rules_remember's writes then sees its change of version. */
    atomic_thread_fence(memory_order_acquire);
    return version % 2 == 0 && load_relaxed(&slot->version) == version && rule->return_address == return_address &&
           rule->unloads == unloads;
}

void rules_remember(const struct rule *rule)
{
    struct slot *slot = slot_for(rule->return_address);
    uint64_t version = atomic_load(&slot->version);
    if (version % 2 || !atomic_compare_exchange_strong(&slot->version, &version, version + 1))
        return;
    slot->rule = *rule;
    /* Release: publishes the rule to the first load in rules_recall. */
    atomic_store_explicit(&slot->version, version + 2, memory_order_release);
}
