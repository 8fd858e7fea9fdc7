/* Statistics. A key, once released, keeps its name and meaning; docs/settings.md describes each. */
#ifndef CORE_BASE_STATS_H
#define CORE_BASE_STATS_H

#include "core/base/base.h"

#define STAT_NUMBERS(X)            \
    X(cycles)                      \
    X(abandoned_cycles)            \
    X(verified_cycles)             \
    X(surveys)                     \
    X(sifts)                       \
    X(rounds)                      \
    X(reclaimed_bytes)             \
    X(reclaimed_blocks)            \
    X(live_bytes)                  \
    X(probation_bytes)             \
    X(heap_bytes)                  \
    X(peak_heap_bytes)             \
    X(purged_bytes)                \
    X(pauses)                      \
    X(pause_retries)               \
    X(max_pause_ns)                \
    X(last_pause_ns)               \
    X(total_pause_ns)              \
    X(last_query_ns)               \
    X(last_cycle_ns)               \
    X(total_cycle_ns)              \
    X(throttles)                   \
    X(throttle_ns)                 \
    X(budget_widenings)            \
    X(signals_sent)                \
    X(precise_cycles)              \
    X(verified_precise_cycles)     \
    X(last_precise_cycle_ns)       \
    X(total_precise_cycle_ns)      \
    X(typed_heap_bytes)            \
    X(typed_live_bytes)            \
    X(typed_reclaimed_bytes)       \
    X(handshakes)                  \
    X(last_root_scan_ns)           \
    X(max_root_scan_ns)            \
    X(frames_scanned_by_threads)   \
    X(frames_scanned_by_collector) \
    X(return_barriers)             \
    X(broken_frame_lists)          \
    X(frame_updates)               \
    X(assists)                     \
    X(assist_ns)                   \
    X(assist_yields)               \
    X(finalizers_run)              \
    X(weak_waits)                  \
    X(external_bytes)              \
    X(fibers_scanned)              \
    X(compactions)                 \
    X(moved_objects)               \
    X(moved_bytes)                 \
    X(cancelled_moves)             \
    X(impeded_moves)               \
    X(fragmented_arrays)           \
    X(spines_replicated)           \
    X(marker_steals)               \
    X(sites)                       \
    X(convicted_sites)             \
    X(acquitted_sites)             \
    X(witnesses)                   \
    X(kept_bytes)                  \
    X(suppressed_bytes)            \
    X(suppressed_blocks)           \
    X(leaked_bytes)                \
    X(leaked_blocks)               \
    X(hidden_pointers)             \
    X(double_frees)                \
    X(released_bytes)              \
    X(fallback_allocations)

#define STAT_TEXTS(X) \
    X(backend)        \
    X(backend_reason) \
    X(mover)          \
    X(precise_phase)  \
    X(stopped_reason)

#define STAT_NUMBER_FIELD(key) _Atomic uint64_t key;
#define STAT_TEXT_FIELD(key) const char *_Atomic key; /* a string constant; NULL reads as empty */

struct stats {
    STAT_NUMBERS(STAT_NUMBER_FIELD)
    STAT_TEXTS(STAT_TEXT_FIELD)
};
INTERNAL struct stats stats;

static inline void stat_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}

bool stats_find_number(const char *key, uint64_t *value);
/* NULL if there is no such key. */
const char *stats_find_text(const char *key);

/* The keys in order, and then NULL. */
const char *stats_number_key(size_t index);
const char *stats_text_key(size_t index);

#endif
