#include "precise-api/collector/temp_roots.h"

#include "core/os/message.h"
#include "precise-api/heap/phase.h"

/* Reused and never freed. */
struct temp_root {
    _Atomic uintptr_t address; /* 0 if the root is vacant */
    struct temp_root *older;
};

static struct temp_root *_Atomic newest;

static struct temp_root *occupy(uintptr_t address)
{
    for (struct temp_root *root = atomic_load(&newest); root; root = root->older) {
        uintptr_t vacant = 0;
        if (!load_relaxed(&root->address) && atomic_compare_exchange_strong(&root->address, &vacant, address))
            return root;
    }
    struct temp_root *root = store_take(&heap.metadata, sizeof *root);
    if (!root)
        die("out of memory to pass the typed object at 0x%lx to another thread", address);
    store_relaxed(&root->address, address);
    root->older = atomic_load(&newest);
    while (!atomic_compare_exchange_weak(&newest, &root->older, root)) {
    }
    return root;
}

struct temp_root *temp_root_add(uintptr_t address)
{
    if (object_state(object_at(address)) == CELL_FREE)
        return NULL;
    struct temp_root *root = occupy(address);
    shade(address);
    return root;
}

void temp_root_remove(struct temp_root *root)
{
    shade(load_relaxed(&root->address));
    atomic_store(&root->address, 0);
}

/* The address is not brought up to date, since libc's copy of it cannot be. */
void temp_roots_visit(struct tracer *tracer)
{
    for (const struct temp_root *root = atomic_load(&newest); root; root = root->older)
        tracer_mark(tracer, atomic_load(&root->address));
}
