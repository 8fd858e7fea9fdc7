/* Cell sizes: every multiple of 16 up to 256 bytes, then eight steps to each doubling. Those are the padded classes.
 * The snug ones follow, one for each power of two: see snug.h. */
#ifndef CORE_HEAP_SIZE_CLASS_H
#define CORE_HEAP_SIZE_CLASS_H

#include "core/base/base.h"

#define CELL_ALIGNMENT ((size_t)16)
#define LARGEST_CELL (256 * KIB)
#define LARGEST_SNUG (32 * KIB)
#define PADDED_CLASSES 96
#define SNUG_CLASSES 12
#define SMALL_CLASSES (PADDED_CLASSES + SNUG_CLASSES)
/* A span of this class is one cell of any number of blocks. */
#define LARGE_CLASS SMALL_CLASSES
#define CLASS_COUNT (SMALL_CLASSES + 1)

struct size_class {
    uint64_t reciprocal; /* 2^64 / cell_bytes, rounded up; 0 for LARGE_CLASS, so that every offset gives cell 0 */
    uint32_t cell_bytes;
    uint16_t cells;
    uint8_t blocks;
    uint8_t words; /* bitmap words: one for 64 cells */
};
INTERNAL struct size_class size_classes[CLASS_COUNT];

void size_classes_init(void);

static ALWAYS_INLINE bool class_is_snug(unsigned class)
{
    return class - PADDED_CLASSES < SNUG_CLASSES;
}

/* The smallest padded class whose cells are larger than `bytes`, which is below LARGEST_CELL. The byte to spare makes a
 * pointer one past the end a pointer into the same cell. */
static inline unsigned size_class_above(size_t bytes)
{
    const unsigned shift = 60 - (unsigned)__builtin_clzll(bytes | 128);
    return (unsigned)(bytes >> shift) + (shift - 4) * 8;
}

/* load_relaxed for the fast paths: gcc will not make an atomic load the operand of another instruction. It may be read
 * twice, so it must be the thread's own or be used once. */
#define load_plainly(object) (*(const __typeof__((void)0, *(object)) *)(object))

struct division {
    uint64_t quotient;
    bool exact;
};

/* offset / cell_bytes by one multiplication. It is right for every offset below 2^32. */
static ALWAYS_INLINE struct division divide_by_cell(uint64_t offset, uint64_t reciprocal)
{
    const __uint128_t product = (__uint128_t)offset * reciprocal;
    return (struct division){(uint64_t)(product >> 64), (uint64_t)product < reciprocal};
}

#endif
