#include "precise-api/collector/hooks.h"

struct precise_hooks *_Atomic precise_hooks_list;

void precise_hooks_add(struct precise_hooks *hooks)
{
    for (const struct precise_hooks *known = atomic_load(&precise_hooks_list); known; known = known->next)
        if (known == hooks)
            return;
    hooks->next = atomic_load(&precise_hooks_list);
    while (!atomic_compare_exchange_weak(&precise_hooks_list, &hooks->next, hooks)) {
    }
}
