#include "core/leaks/exhibits.h"

#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/leaks/links.h"

/* Lists are long if they have this many blocks on average. */
#define LONG_LIST 256

/* The sample of heads that is being drawn. */
static struct {
    struct suspect *suspect;
    unsigned usual_links; /* a head has fewer */
    size_t heads;         /* so far */
} draw;

static bool is_head(struct cell cell)
{
    return cell_is_garbage(cell) && links_to(cell) < draw.usual_links;
}

/* Another cell of its span, or else a later block than the one cell's first. Either is placed in its block as a real
 * cell is. */
static uintptr_t decoy_of(struct cell cell, size_t number, bool avoids_heads)
{
    const struct range bytes = cell_range(cell);
    const size_t cell_bytes = range_bytes(bytes), cells = cell.span->cells;
    if (cells < 2)
        return bytes.start + (1 + number % max_of(excess(cell_bytes, 1) / BLOCK_BYTES, 1)) * BLOCK_BYTES;
    const size_t first = (number + 1) * (KIB / max_of(cell_bytes, 1) + 1) - 1;
    struct cell decoy = cell;
    for (size_t step = first; step < first + cells && (step == first || (avoids_heads && is_head(decoy))); step++)
        decoy.index = (cell.index + 1 + step % (cells - 1)) % cells;
    return cell_range(decoy).start;
}

static struct exhibit exhibit_of(struct cell cell, bool of_heads)
{
    const struct range bytes = cell_range(cell);
    const size_t slack = span_has_one_cell(cell.span) ? cell.span->slack : 0;
    /* The end of a block counts as lying in it. */
    const size_t reach = range_bytes(bytes) + class_is_snug(cell.span->class);
    struct exhibit exhibit = {bytes.start, reach, range_bytes(bytes) - slack, {0}};
    for (size_t number = 0; number < DECOYS; number++)
        exhibit.decoys[number] = decoy_of(cell, number, of_heads);
    return exhibit;
}

void exhibits_from_witnesses(struct suspect *suspect)
{
    FOR_EACH_WITNESS(witness)
        if (witness->site == suspect->site && suspect->count < MOST_SITE_WITNESSES)
            suspect->exhibits[suspect->count++] = exhibit_of(witness->cell, false);
}

/* The most links that lead to each of a quarter of the witnesses: 1 in a list, 2 in one that is linked both ways. */
static unsigned usual_links(site_tag site)
{
    size_t having[MOST_LINKS + 1] = {0}; /* at least so many */
    FOR_EACH_WITNESS(witness)
        for (unsigned links = 0; witness->site == site && links <= links_to(witness->cell); links++)
            having[links]++;
    unsigned usual = MOST_LINKS;
    while (usual && having[usual] <= having[0] / 4)
        usual--;
    return usual;
}

/* A reservoir sample. */
static void draw_heads(const struct garbage *garbage)
{
    struct suspect *suspect = draw.suspect;
    for (uint64_t cells = garbage->site == suspect->site ? garbage->cells : 0; cells; cells &= cells - 1) {
        const struct cell cell = {garbage->span, garbage->word * 64 + lowest_bit(cells)};
        if (links_to(cell) >= draw.usual_links)
            continue;
        draw.heads++;
        const size_t place = suspect->count < MOST_SITE_WITNESSES
                                 ? suspect->count++
                                 : (hash_mix(hash_mix(0, draw.heads), cell_range(cell).start) >> 24) % draw.heads;
        if (place < MOST_SITE_WITNESSES)
            suspect->exhibits[place] = exhibit_of(cell, true);
    }
}

void exhibits_from_heads(struct suspect *suspect)
{
    draw.suspect = suspect;
    draw.usual_links = usual_links(suspect->site);
    draw.heads = 0;
    if (draw.usual_links)
        garbage_visit(draw_heads);
    suspect->sample =
        draw.heads * LONG_LIST <= dossier_of(suspect->site)->now.blocks ? SAMPLE_LONG_HEADS : SAMPLE_SHORT_HEADS;
}
