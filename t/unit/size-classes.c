/* Every size gets the tightest class with a byte to spare, and every offset in a span resolves to its cell. */
#include "tap.h"

#include "core/heap/heap.h"
#include "core/heap/size_class.h"

int main(void)
{
    size_t loose = 0;
    for (size_t bytes = 0; bytes < LARGEST_CELL; bytes++) {
        const unsigned class = size_class_above(bytes);
        loose += class >= PADDED_CLASSES || size_classes[class].cell_bytes <= bytes ||
                 (class && size_classes[class - 1].cell_bytes > bytes);
    }
    is(loose, 0, "each size gets the smallest cell that is larger");

    size_t misshapen = 0, misplaced = 0;
    for (const struct size_class *shape = size_classes; shape < size_classes + SMALL_CLASSES; shape++) {
        const size_t span = shape->blocks * BLOCK_BYTES, used = (size_t)shape->cells * shape->cell_bytes;
        misshapen += shape->cell_bytes % CELL_ALIGNMENT || used > span || span - used > span / 16 ||
                     shape->words * 64 < shape->cells ||
                     (class_is_snug((unsigned)(shape - size_classes)) && used == span);
        for (size_t offset = 0; offset < span; offset++) {
            const struct division got = divide_by_cell(offset, shape->reciprocal);
            misplaced += got.quotient != offset / shape->cell_bytes || got.exact != (offset % shape->cell_bytes == 0);
        }
    }
    is(misshapen, 0, "cells are aligned, and a span wastes at most a sixteenth, but a snug one something");
    is(misplaced, 0, "multiplying by the reciprocal divides, and tells a cell's start from its inside");
    return done_testing();
}
