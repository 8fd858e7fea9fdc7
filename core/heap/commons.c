#include "core/heap/commons.h"

#define COMMON_HEAPS 4
/* A thread's share of each class. */
#define SHARE_BYTES (2 * PAGE_BYTES)
#define MOST_CELLS 64

static struct {
    struct local_heap *local; /* whoever has set `borrowed` may make it */
    _Atomic bool borrowed;
} commons[COMMON_HEAPS];

static __thread uint8_t cells_taken[SMALL_CLASSES];

static bool try_borrow(size_t index)
{
    return !load_relaxed(&commons[index].borrowed) && !atomic_exchange(&commons[index].borrowed, true);
}

static void give_back(size_t index)
{
    /* Release: pairs with try_borrow. */
    atomic_store_explicit(&commons[index].borrowed, false, memory_order_release);
}

struct local_heap *commons_borrow(unsigned class)
{
    if (cells_taken[class] >= min_of(SHARE_BYTES / size_classes[class].cell_bytes, MOST_CELLS))
        return NULL;
    for (size_t index = 0; index < COMMON_HEAPS; index++) {
        if (!try_borrow(index))
            continue;
        if (!commons[index].local && !(commons[index].local = local_heap_create(SPACE_MALLOC))) {
            give_back(index);
            return NULL;
        }
        cells_taken[class]++;
        return commons[index].local;
    }
    return NULL;
}

void commons_give_back(struct local_heap *local)
{
    size_t index = 0;
    while (commons[index].local != local)
        index++;
    give_back(index);
}

void commons_tend(void)
{
    for (size_t index = 0; index < COMMON_HEAPS; index++)
        if (try_borrow(index)) {
            if (commons[index].local && local_heap_has_mail(commons[index].local))
                local_heap_trim(commons[index].local);
            give_back(index);
        }
}
