#include "core/heap/tags.h"

#include "core/base/stats.h"
#include "core/heap/reclaiming.h"

#include <emmintrin.h>
#include <string.h>

/* So a class that leaks one allocation in this many is tagged throughout, before the collector has even looked. */
#define TAGS_PER_NEW_CELL 4
/* A class that has stopped growing is tagged for at most this part of its cells, or this many. A leaking one stops for
 * about as long when many of its spans become worth refilling together. */
#define LULL_PART 4
#define LEAST_LULL 32768
/* A class's peak is forgotten each time that this much has gone back to the kernel. */
#define PURGE_STEP (4 * MIB)

struct growth {
    _Alignas(CACHE_LINE) _Atomic size_t spans;
    _Atomic size_t peak, purges;
};

static struct {
    enum tagging tagging;
    _Atomic bool wanted[CLASS_COUNT];
    struct growth growth[SMALL_CLASSES];
} classes;

void tags_init(enum tagging tagging)
{
    classes.tagging = tagging;
}

bool tags_are_on(void)
{
    return classes.tagging != TAG_NOTHING && reclaiming_is_on() && !reclaiming_keeps_leaks();
}

void tags_want_class(unsigned class)
{
    store_relaxed(&classes.wanted[class], true);
}

bool tags_class_is_wanted(unsigned class)
{
    return classes.tagging == TAG_EVERYTHING || load_relaxed(&classes.wanted[class]);
}

static bool is_counted(const struct span *span)
{
    return classes.tagging == TAG_GROWTH && space_is_malloc(span->space);
}

struct tag_debt tags_note_new_span(const struct span *span)
{
    if (!is_counted(span))
        return (struct tag_debt){0};
    struct growth *growth = &classes.growth[span->class];
    const size_t count = atomic_fetch_add_explicit(&growth->spans, 1, memory_order_relaxed) + 1;
    const size_t purges = load_relaxed(&stats.purged_bytes) / PURGE_STEP;
    if (count <= load_relaxed(&growth->peak) && purges == load_relaxed(&growth->purges))
        return (struct tag_debt){0};
    store_relaxed(&growth->peak, count);
    store_relaxed(&growth->purges, purges);
    return (struct tag_debt){(size_t)span->cells * TAGS_PER_NEW_CELL,
                             clamp(count * span->cells / LULL_PART, LEAST_LULL, UINT32_MAX)};
}

void tags_note_empty_span(const struct span *span)
{
    if (is_counted(span))
        atomic_fetch_sub_explicit(&classes.growth[span->class].spans, 1, memory_order_relaxed);
}

bool tags_attach(struct span *span)
{
    if (load_relaxed(&span->tagged))
        return true;
    struct tag_word *tags = load_relaxed(&span->tags);
    if (!tags && !(tags = store_take(&heap.metadata, tags_word_count(span) * sizeof *tags)))
        return false;
    store_relaxed(&span->tags, tags);
    for (size_t word = 0; word < tags_word_count(span); word++)
        if (span_allocated(span, word))
            memset(tags[word].sites, 0, sizeof tags[word].sites);
    /* Release: pairs with span_tags. */
    atomic_store_explicit(&span->tagged, true, memory_order_release);
    return true;
}

static uint64_t matching(const struct tag_word *tags, site_tag site)
{
    const __m128i wanted = _mm_set1_epi16((short)site), *vectors = (const __m128i *)tags->sites;
    uint64_t cells = 0;
    for (unsigned part = 0; part < 4; part++) {
        const __m128i low = _mm_cmpeq_epi16(_mm_loadu_si128(vectors + 2 * part), wanted);
        const __m128i high = _mm_cmpeq_epi16(_mm_loadu_si128(vectors + 2 * part + 1), wanted);
        cells |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << (16 * part);
    }
    return cells;
}

uint64_t tags_take_group(const struct tag_word *tags, uint64_t *cells, site_tag *site)
{
    const uint64_t lowest = *cells & -*cells;
    *site = tags ? tags->sites[lowest_bit(lowest)] : NO_SITE;
    /* The program may be changing the tags of reachable cells. */
    const uint64_t group = tags ? (*cells & matching(tags, *site)) | lowest : *cells;
    *cells &= ~group;
    return group;
}
