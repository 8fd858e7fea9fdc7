#include "core/leaks/dossier.h"

#include "core/sites/sites.h"

struct region dossiers;
_Atomic size_t dossier_count;

bool dossiers_extend(void)
{
    region_open(&dossiers, (MOST_SITES + (size_t)1) * sizeof(struct dossier));
    /* A site is counted a moment before its record is mapped. */
    const size_t count = min_of(min_of(atomic_load(&sites.count), MOST_SITES) + 1,
                                max_of(atomic_load(&sites.records.mapped) / sizeof(struct site), 1));
    if (!region_ensure(&dossiers, count * sizeof(struct dossier)))
        return false;
    atomic_store(&dossier_count, count);
    return true;
}

void dossiers_note_reclaimed(const struct tag_word *tags, uint64_t cells, size_t cell_bytes)
{
    while (cells) {
        site_tag site;
        const uint64_t same = tags_take_group(tags, &cells, &site);
        if (site < load_relaxed(&dossier_count))
            dossier_of(site)->reclaimed_bytes += count_bits(same) * cell_bytes;
    }
}

uint64_t dossiers_confirm(const struct tag_word *tags, uint64_t cells)
{
    uint64_t confirmed = 0;
    for (cells &= tags ? tags->condemned : 0; cells;) {
        site_tag site;
        const uint64_t group = tags_take_group(tags, &cells, &site);
        if (site < load_relaxed(&dossier_count) && dossier_of(site)->verdict == VERDICT_CONVICTED)
            confirmed |= group;
    }
    return confirmed;
}
