#include "core/leaks/holdings.h"

#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/leaks/witnesses.h"
#include "core/trace/markers.h"

/* The garbage of the sites that are not convicted is traced in this order. A site gets the credit for what its turn
 * marks, so one that leaks small headers of large buffers comes before the buffers' own. */
enum turn {
    TURN_STAYS,
    TURN_SMALL,
    TURN_HOLDS_MUCH, /* small, but with much credit from the last look */
    TURN_LARGE,
    TURN_NONE, /* it is convicted, beyond doubt */
};

static struct {
    size_t large_from, protects, condemned;
    enum turn turn;
    bool complete;
} tracing;

static enum turn turn_of(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (site_stays(site))
        return TURN_STAYS;
    if (dossier->verdict == VERDICT_CONVICTED)
        return dossier_is_in_doubt(dossier) ? TURN_STAYS : TURN_NONE;
    if (dossier->now.bytes >= tracing.large_from)
        return TURN_LARGE;
    return dossier->now.bytes + dossier->held_bytes >= tracing.large_from ? TURN_HOLDS_MUCH : TURN_SMALL;
}

/* Returns the bytes that were scanned. */
static size_t drain(void)
{
    const size_t before = markers_scanned();
    tracing.complete &= markers_drain();
    return markers_scanned() - before;
}

static void follow(const struct garbage *garbage)
{
    if (turn_of(garbage->site) != tracing.turn)
        return;
    const uint64_t cells = garbage_readable(garbage);
    garbage_push(garbage, cells);
    dossier_of(garbage->site)->now.traced_bytes += excess(drain(), garbage_bytes(garbage, cells));
}

static bool has_garbage_in(enum turn turn)
{
    bool found = turn == TURN_STAYS && dossier_of(NO_SITE)->now.blocks;
    FOR_EACH_SITE(site)
        found |= dossier_of(site)->now.blocks && turn_of(site) == turn;
    return found;
}

static void mark_if_due(const struct garbage *garbage)
{
    if (turn_of(garbage->site) == tracing.turn)
        atomic_fetch_or(garbage_marks(garbage), garbage->cells);
}

/* The sites are all marked first, so that none gets credit for another of the turn, or twice for its own blocks. */
static void take_turn(enum turn turn)
{
    if (!has_garbage_in(turn))
        return;
    tracing.turn = turn;
    garbage_visit(mark_if_due);
    garbage_visit(follow);
    FOR_EACH_WITNESS(witness)
        if (turn_of(witness->site) == turn) {
            witness_trace(witness);
            dossier_of(witness->site)->now.traced_bytes += drain();
        }
}

static void note_lent(const struct garbage *garbage)
{
    if (!site_stays(garbage->site))
        dossier_of(garbage->site)->lent_bytes +=
            garbage_bytes(garbage, garbage_readable(garbage) & load_relaxed(garbage_marks(garbage)));
}

static void count_lent(void)
{
    FOR_EACH_SITE(site)
        dossier_of(site)->lent_bytes = 0;
    if (has_garbage_in(TURN_STAYS))
        garbage_visit(note_lent);
}

static void count_held(void)
{
    FOR_EACH_SITE(site) {
        /* Another site that holds the same may have come first this time. */
        struct dossier *dossier = dossier_of(site);
        if (turn_of(site) != TURN_NONE && turn_of(site) != TURN_STAYS)
            dossier->held_bytes =
                max_of(dossier->now.traced_bytes, turn_of(site) == TURN_HOLDS_MUCH ? dossier->held_bytes : 0);
    }
}

static void spare_first(const struct garbage *garbage)
{
    struct dossier *dossier = dossier_of(garbage->site);
    for (uint64_t cells = garbage_readable(garbage) & ~garbage->tags->spared;
         cells && dossier->now.spared_bytes < dossier->spare_bytes; cells &= cells - 1) {
        garbage->tags->spared |= cells & -cells;
        dossier->now.spared_bytes += garbage_bytes(garbage, 1);
    }
}

static void choose(const struct garbage *garbage)
{
    if (turn_of(garbage->site) != TURN_NONE)
        return;
    spare_first(garbage);
    garbage->tags->candidate |= garbage->cells & (~load_relaxed(garbage_marks(garbage)) | garbage->tags->watched);
}

/* Spared blocks are no roots: the first nodes of a leaked queue would keep all the later ones. They protect what they
 * point to only up to a bound. */
static void protect_within_bound(site_tag site, size_t shaded_before)
{
    struct marker *marker = markers_leader();
    size_t *const done = &dossier_of(site)->now.traced_bytes;
    while (marker_backlog(marker) && *done + marker->shaded - shaded_before < tracing.protects)
        marker_work(marker, 1);
    *done += marker->shaded - shaded_before;
    if (marker_backlog(marker))
        marker_reset(marker);
}

/* All of them first, so that none counts against the bound. */
static void mark_spared(const struct garbage *garbage)
{
    if (turn_of(garbage->site) == TURN_NONE)
        atomic_fetch_or(garbage_marks(garbage), garbage->cells & garbage->tags->spared);
}

static void protect(const struct garbage *garbage)
{
    if (turn_of(garbage->site) != TURN_NONE || !(garbage->cells & garbage->tags->spared))
        return;
    garbage_push(garbage, garbage_readable(garbage) & garbage->tags->spared);
    protect_within_bound(garbage->site, markers_leader()->shaded);
}

static void condemn(const struct garbage *garbage)
{
    if (turn_of(garbage->site) != TURN_NONE)
        return;
    const uint64_t cells = garbage->cells & ~load_relaxed(garbage_marks(garbage));
    garbage->tags->condemned |= cells;
    tracing.condemned += garbage_bytes(garbage, cells);
}

size_t holdings_trace(size_t large_from, size_t protects, bool credits)
{
    tracing.large_from = large_from;
    tracing.protects = protects;
    tracing.condemned = 0;
    tracing.complete = true;
    FOR_EACH_WITNESS(witness)
        atomic_fetch_or(&cell_word(witness->cell)->mark, cell_bit(witness->cell));
    take_turn(TURN_STAYS);
    if (credits)
        count_lent();
    for (enum turn turn = TURN_SMALL; turn < TURN_NONE; turn++)
        take_turn(turn);
    if (credits)
        count_held();
    if (!has_garbage_in(TURN_NONE))
        return 0;
    garbage_visit(choose);
    garbage_visit(mark_spared);
    FOR_EACH_WITNESS(witness)
        if (turn_of(witness->site) == TURN_NONE) {
            const size_t shaded = markers_leader()->shaded;
            witness_trace(witness);
            protect_within_bound(witness->site, shaded);
        }
    garbage_visit(protect);
    if (tracing.complete)
        garbage_visit(condemn);
    return tracing.condemned;
}
