/* One large buffer, replaced again and again and never freed. */
#include "heap.h"

#include <string.h>

static void replace_buffer(size_t bytes, size_t times)
{
    static void *volatile buffer;
    for (size_t i = 0; i < times; i++) {
        buffer = memset(heap_alloc(bytes), 1, bytes);
        bench_checksum(*(const unsigned char *)buffer);
    }
}

BENCH_CASE("large-garbage/30M", replace_buffer(30 * MIB, bench_scaled(60)), .peers = "boehm rtgc-libgc rtgc",
           .shows = "time_ns peak_rss_bytes cycles");

BENCH_TARGET("Large garbage: peak RSS against Boehm's",
             "{large-garbage/30M/rtgc-libgc peak_rss_bytes} / {large-garbage/30M/boehm peak_rss_bytes} <= 1.25");
