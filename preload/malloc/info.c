/* The malloc family's reporting and tuning calls. */
#include "core/base/stats.h"
#include "core/heap/span.h"
#include "core/process/process.h"

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>

/* The largest M_MXFAST that glibc takes. */
#define LARGEST_FASTBIN 160

/* Counted from the bitmaps, so it is exact while no other thread allocates. The heap is one arena with no mmapped part.
 */
static struct mallinfo2 measure(void)
{
    struct mallinfo2 info = {0};
    if (!process_has_heap())
        return info;
    FOR_EACH_SPAN(span) {
        if (!space_is_malloc(span->space) || atomic_load(&span->state) == SPAN_POOLED)
            continue;
        size_t allocated = 0;
        for (size_t word = 0; word < span->words; word++)
            allocated += count_bits(span_allocated(span, word));
        info.uordblks += allocated * load_relaxed(&span->cell_bytes);
        info.ordblks += span->cells - allocated;
        info.arena += range_bytes(span_blocks(span));
    }
    info.keepcost = load_relaxed(&heap.idle_blocks) * BLOCK_BYTES;
    info.arena += info.keepcost;
    info.fordblks = excess(info.arena, info.uordblks);
    return info;
}

EXPORT struct mallinfo2 mallinfo2(void)
{
    return measure();
}

EXPORT struct mallinfo shim_mallinfo(void) __asm__("mallinfo");
struct mallinfo shim_mallinfo(void)
{
    const struct mallinfo2 info = measure();
    return (struct mallinfo){.arena = (int)info.arena,
                             .ordblks = (int)info.ordblks,
                             .uordblks = (int)info.uordblks,
                             .fordblks = (int)info.fordblks,
                             .keepcost = (int)info.keepcost};
}

EXPORT struct mallinfo shim_libc_mallinfo(void) __asm__("__libc_mallinfo");
struct mallinfo shim_libc_mallinfo(void)
{
    return shim_mallinfo();
}

/* The parameters tune structures that this allocator does not have. They are accepted as glibc would accept them. */
EXPORT int mallopt(int parameter, int value)
{
    return parameter != M_MXFAST || (value >= 0 && value <= LARGEST_FASTBIN);
}

EXPORT int shim_libc_mallopt(int parameter, int value) __asm__("__libc_mallopt");
int shim_libc_mallopt(int parameter, int value)
{
    return mallopt(parameter, value);
}

/* As in glibc, this is no cancellation point. */
EXPORT void malloc_stats(void)
{
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    const struct mallinfo2 info = measure();
    (void)fprintf(stderr, "Total (incl. mmap):\nsystem bytes     = %10zu\nin use bytes     = %10zu\n", info.arena,
                  info.uordblks);
    pthread_setcancelstate(cancellation, NULL);
}

EXPORT int malloc_info(int options, FILE *stream)
{
    if (options != 0)
        return EINVAL;
    const struct mallinfo2 info = measure();
    (void)fprintf(stream,
                  "<malloc version=\"1\">\n<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
                  "<system type=\"current\" size=\"%zu\"/>\n<system type=\"max\" size=\"%zu\"/>\n</malloc>\n",
                  info.ordblks, info.fordblks, info.arena, max_of(load_relaxed(&stats.peak_heap_bytes), info.arena));
    return 0;
}
