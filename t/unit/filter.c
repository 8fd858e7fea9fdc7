/* Each filter finds exactly what a byte-by-byte search finds, and reads no page beside the range. */
#include "tap.h"

#include "core/os/filter.h"
#include "core/os/memory.h"

#include <sys/mman.h>

enum { PAGES = 2, BYTES = PAGES * PAGE_BYTES, ROUNDS = 3000, MOST_RANGES = 4 };

static size_t search(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        for (const uint8_t *at = (const uint8_t *)ranges[i].start; (uintptr_t)at + 6 <= ranges[i].end; at++) {
            uintptr_t value = 0;
            memcpy(&value, at, 6);
            value &= ((uintptr_t)1 << 47) - 1;
            if (value >> 40 == filter.prefix && at[4] >= HEAP_FIRST_BYTE4 && at[4] <= filter.last_byte4)
                found[total++] = value;
        }
    return total;
}

/* Mostly bytes that pass half of the test or only just fail it. */
static void fill(uint8_t *memory, struct filter filter, uint64_t *random)
{
    const uint8_t likely_bytes[] = {filter.prefix,        filter.prefix | 0x80, filter.prefix + 1,     HEAP_FIRST_BYTE4,
                                    HEAP_FIRST_BYTE4 - 1, filter.last_byte4,    filter.last_byte4 + 1, 0};
    for (size_t i = 0; i < BYTES; i++) {
        const uint64_t bits = next_random(random);
        memory[i] = bits & 0x300 ? likely_bytes[bits % sizeof likely_bytes] : (uint8_t)bits;
    }
}

/* Aligned addresses with any tag, other words, and now and then an address at an odd offset. */
static void fill_with_words(uint8_t *memory, struct filter filter, uint64_t *random)
{
    for (size_t i = 0; i < BYTES; i += 8) {
        const uint64_t bits = next_random(random), upper = (uint64_t)filter.prefix << 8 | filter.last_byte4;
        const uint64_t address = (bits & 0xffff8000ffffffff) | upper << 32;
        memcpy(memory + i, &(uint64_t){bits >> 32 & 1 ? address : bits >> 33 & 63 ? bits % 1000 : address >> 8}, 8);
    }
}

static struct range random_range(const uint8_t *memory, uint64_t *random)
{
    const size_t bytes = next_random(random) % (next_random(random) % 2 ? 70 : BYTES + 1);
    const size_t places[] = {0, BYTES - bytes, next_random(random) % (BYTES - bytes + 1)};
    return range_of((uintptr_t)memory + places[next_random(random) % 3], bytes);
}

static void compare(const char *name, filter_kernel kernel, uint8_t *memory, uint64_t random)
{
    static uintptr_t expected[MOST_RANGES * BYTES], got[MOST_RANGES * BYTES + FILTER_SLACK];
    size_t wrong = 0, addresses = 0;
    for (int round = 0; round < ROUNDS; round++) {
        const struct filter filter = {0x11 + next_random(&random) % 14, HEAP_FIRST_BYTE4 + next_random(&random) % 64};
        (round % 2 ? fill : fill_with_words)(memory, filter, &random);
        struct range ranges[MOST_RANGES];
        const size_t count = 1 + next_random(&random) % MOST_RANGES;
        for (size_t i = 0; i < count; i++)
            ranges[i] = random_range(memory, &random);
        const size_t total = search(filter, ranges, count, expected);
        wrong += kernel(filter, ranges, count, got) != total || memcmp(got, expected, total * sizeof *got) != 0;
        addresses += total;
    }
    ok(wrong == 0 && addresses > ROUNDS, "%s agrees with a plain search on %zu addresses (%zu rounds differ)", name,
       addresses, wrong);
}

int main(void)
{
    uint8_t *memory =
        (uint8_t *)mmap(NULL, BYTES + 2 * PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + PAGE_BYTES;
    mprotect(memory, BYTES, PROT_READ | PROT_WRITE);
    const uint64_t seed = test_seed();
    compare("the portable filter", filter_portable, memory, seed);
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
    const bool has_avx512 = has_avx2 && __builtin_cpu_supports("avx512vbmi2");
    const filter_kernel narrow = has_avx2 ? filter_avx2 : filter_portable;
    ok(filter_choose() == (has_avx512 ? filter_avx512 : narrow), "the choice follows the processor");
    if (has_avx2)
        compare("the AVX2 filter", filter_avx2, memory, seed);
    if (has_avx512)
        compare("the AVX-512 filter", filter_avx512, memory, seed);
    return done_testing();
}
