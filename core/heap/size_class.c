#include "core/heap/size_class.h"

#include "core/heap/heap.h"

/* A span grows until it has this many cells, unless it would pass SPAN_COMFORT, and wastes at most a sixteenth. */
#define FEWEST_CELLS 4
#define SPAN_COMFORT (256 * KIB)
/* A snug span leaves the room of one cell unused, so it has room for this many if it can. */
#define FEWEST_SNUG_CELLS 64
#define LARGEST_SNUG_SPAN (512 * KIB)

struct size_class size_classes[CLASS_COUNT];

static size_t span_bytes_for(size_t cell_bytes)
{
    size_t bytes = align_up(min_of(FEWEST_CELLS * cell_bytes, SPAN_COMFORT), BLOCK_BYTES);
    while (bytes % cell_bytes > bytes / 16)
        bytes += BLOCK_BYTES;
    return bytes;
}

static struct size_class shape_of(size_t cell_bytes, size_t span_bytes, size_t cells)
{
    return (struct size_class){UINT64_MAX / cell_bytes + 1, (uint32_t)cell_bytes, (uint16_t)cells,
                               (uint8_t)(span_bytes / BLOCK_BYTES), (uint8_t)((cells + 63) / 64)};
}

void size_classes_init(void)
{
    for (unsigned class = 0; class < PADDED_CLASSES; class ++) {
        const size_t cell_bytes =
            class < 16 ? (class + 1) * CELL_ALIGNMENT : (size_t)(class % 8 + 9) << (class / 8 + 3);
        const size_t span_bytes = span_bytes_for(cell_bytes);
        size_classes[class] = shape_of(cell_bytes, span_bytes, span_bytes / cell_bytes);
    }
    for (unsigned number = 0; number < SNUG_CLASSES; number++) {
        const size_t cell_bytes = CELL_ALIGNMENT << number;
        const size_t span_bytes = clamp(FEWEST_SNUG_CELLS * cell_bytes, BLOCK_BYTES, LARGEST_SNUG_SPAN);
        size_classes[PADDED_CLASSES + number] = shape_of(cell_bytes, span_bytes, span_bytes / cell_bytes - 1);
    }
    size_classes[LARGE_CLASS] = (struct size_class){.cells = 1, .words = 1};
}
