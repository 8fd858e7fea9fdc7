/* Toggle references: the program says before each collection which of them are strong. */
#include "compat/libgc/frontend/libgc.h"

#include <stdlib.h>

/* libgc's GC_ToggleRefStatus. */
enum status { TOGGLE_DROP, TOGGLE_STRONG, TOGGLE_WEAK };

typedef enum status (*toggle_function)(void *object);

/* A malloc block, and so a root. It goes once its object has, because the link cannot be cancelled under the lock. */
struct toggle {
    struct toggle *next;
    void *strong;
    uintptr_t inverted; /* a long link */
    bool dropped;
};

/* They change under the lock. */
static struct {
    toggle_function decide;
    struct toggle *first;
} toggles;

LOCKED_ACCESSORS(toggle_function, toggleref_func, toggles.decide)

API(int, GC_toggleref_add, (void *object, int is_strong))
{
    if (!toggles.decide)
        return GC_RESULT_SUCCESS;
    struct toggle *toggle = malloc(sizeof *toggle);
    if (!toggle)
        return GC_RESULT_NO_MEMORY;
    *toggle = (struct toggle){NULL, is_strong ? object : NULL, ~(uintptr_t)object, false};
    if (bridge.add_link(GC_LINK_LONG, (void **)&toggle->inverted, object) == GC_RESULT_NO_MEMORY) {
        free(toggle);
        return GC_RESULT_NO_MEMORY;
    }
    bridge.lock();
    toggle->next = toggles.first;
    toggles.first = toggle;
    bridge.unlock();
    return GC_RESULT_SUCCESS;
}

bool libgc_has_toggles(void)
{
    return toggles.first;
}

void libgc_review_toggles(void)
{
    for (struct toggle **place = &toggles.first, *toggle; (toggle = *place);) {
        if (!toggle->inverted) {
            *place = toggle->next;
            free(toggle);
            continue;
        }
        if (!toggle->dropped && toggles.decide) {
            const enum status status = toggles.decide((void *)~toggle->inverted);
            toggle->dropped = status == TOGGLE_DROP;
            toggle->strong = status == TOGGLE_STRONG ? (void *)~toggle->inverted : NULL;
        }
        place = &toggle->next;
    }
}
