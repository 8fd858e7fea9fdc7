#include "precise-api/heap/move_word.h"

#include "core/heap/heap.h"

static size_t slab_bytes_for(size_t table_bytes)
{
    return size_classes[size_class_above(table_bytes - 1)].blocks * BLOCK_BYTES;
}

size_t move_overhead(const struct bin *bin)
{
    const size_t cells = bin->slab_bytes / bin->cell_bytes;
    return bin->slab_bytes + slab_bytes_for(cells * sizeof(move_word)) + slab_bytes_for(cells * sizeof(uint32_t)) +
           slab_bytes_for(transit_bytes(bin->cell_bytes));
}
