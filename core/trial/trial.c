#include "core/trial/trial.h"

#include "core/base/settings.h"
#include "core/elf/code_map.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/alibi.h"
#include "core/leaks/dangling.h"
#include "core/leaks/garbage.h"
#include "core/leaks/holdings.h"
#include "core/leaks/links.h"
#include "core/os/message.h"
#include "core/sites/lists.h"
#include "core/sites/sites.h"
#include "core/trial/burden.h"
#include "core/trial/evidence.h"
#include "core/trial/supply.h"
#include "core/trial/verdicts.h"

/* No site with less garbage is convicted, unless the heap has little room or the trial itself is being stressed. */
#define LEAST_AMOUNT (4 * MIB)
#define LEAST_AMOUNT_UNDER_STRESS (64 * KIB)
#define ROOM_PER_AMOUNT 32

/* As parts of the aim: the growth between looks while evidence is being gathered, and afterwards. */
#define GATHERING_PART 12
#define WAITING_PART 3
/* And at most this many times as much, if the suspect has only a small part in it. */
#define MOST_DILUTION 32

/* An encoding that explains fewer heads than this may not stand out from chance. */
#define FEWEST_HEADS 10
/* Convicted sites are searched again when this many times the heap has been reclaimed, and then ever more rarely. */
#define HEAPS_PER_RETRIAL 16
#define LOOKS_PER_RETRIAL 3

static struct {
    size_t retrial_from; /* in reclaimed bytes */
    unsigned retrial_looks;
    bool awaits_sift, in_hearing, settled;
} trial;

static bool has_lists(void)
{
    return settings.leak_only[0] || settings.leak_suppress[0];
}

bool trial_decides(void)
{
    return (settings.leaks == LEAKS_AUTO || (settings.leaks == LEAKS_RECLAIM && has_lists())) &&
           !reclaiming_keeps_leaks();
}

void trial_note_use(struct cell cell)
{
    const site_tag site = cell_site(cell);
    if (site != NO_SITE)
        atomic_store(&site_at(site)->used, true);
    cell_end_probation(cell);
}

static void on_hidden_pointer(uintptr_t address)
{
    const struct cell cell = cell_known_at(address);
    const site_tag site = cell_site(cell);
    if (site != NO_SITE && site < atomic_load(&dossier_count) && dossier_of(site)->reclaimed_bytes &&
        !atomic_exchange(&site_at(site)->used, true))
        say("the program freed a block (0x%lx) that seemed unreachable, and others from its allocation site have been "
            "reclaimed; no more will be, but data may have been lost",
            address);
    trial_note_use(cell);
}

void trial_init(void)
{
    if (settings.leaks == LEAKS_KEEP || (settings.leaks == LEAKS_RECLAIM && !has_lists()))
        return;
    if (!lists_load() && settings.leaks != LEAKS_REPORT) {
        settings.leaks = LEAKS_KEEP;
        settings.keep_reason = "a list of sites cannot be used";
        return;
    }
    sites_init(list_is_given(LIST_ONLY) || list_is_given(LIST_SUPPRESS));
    tags_init(settings.stress || has_lists() ? TAG_EVERYTHING : TAG_GROWTH);
    reclaiming_on_hidden_pointer(on_hidden_pointer);
}

void trial_after_fork(void)
{
    if (trial.in_hearing)
        witnesses_forget();
    code_map_forget();
    trial.in_hearing = trial.awaits_sift = trial.settled = false;
}

static bool is_due(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (site_stays(site) || settings.leaks == LEAKS_RECLAIM)
        return false;
    return dossier->verdict == VERDICT_CONVICTED ? trial.retrial_looks
                                                 : dossier_amount(dossier) >= standard.least_amount / SUSPECT_PART;
}

static size_t witnesses_wanted(site_tag site)
{
    return dossier_of(site)->on_trial && is_due(site) ? supply_wanted(dossier_of(site)) : 0;
}

/* A search costs the same for one site as for many, so it takes in those that are not yet ripe. */
static bool is_suspect(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (dossier->verdict == VERDICT_CONVICTED)
        return trial.retrial_looks == 1 && dossier->on_trial && dossier->now.witnesses >= FEWEST_WITNESSES;
    return dossier->verdict == VERDICT_SUSPECTED && !dossier->searched && evidence_has_witnesses(dossier) &&
           dossier_amount(dossier) >= dossier->search_from;
}

/* One stale word can lead to a whole leaked list, so being reached only puts the matter off. So does a want of heads,
 * while there come to be more: a leaked queue has one for ever. */
static const char *reason_to_search_again(const struct suspect *suspect)
{
    if (suspect->is_reached)
        return "a disguised pointer leads to its garbage";
    const size_t wanted = suspect->is_unclear ? MOST_SITE_WITNESSES : FEWEST_HEADS;
    const bool too_few = suspect->heads < wanted && suspect->heads > dossier_of(suspect->site)->heads;
    return too_few ? "its garbage hangs from too few blocks to tell whether those are hidden" : NULL;
}

static void conclude(const struct suspect *suspect)
{
    struct dossier *dossier = dossier_of(suspect->site);
    const char *excuse = suspect->alibi ? suspect->alibi : evidence_of_use(suspect->site);
    const char *put_off = dossier->verdict == VERDICT_SUSPECTED ? reason_to_search_again(suspect) : NULL;
    dossier->heads = suspect->heads;
    if (excuse) {
        verdict_enter(suspect->site, VERDICT_ACQUITTED, excuse);
    } else if (put_off) {
        dossier->put_off = put_off;
        /* Two lists or more, of one length, have become more by then. */
        dossier->search_from = 2 * dossier_amount(dossier);
    } else {
        dossier->searched = true;
    }
}

static void convict(site_tag site)
{
    struct dossier *dossier = dossier_of(site);
    verdict_enter(site, VERDICT_CONVICTED, "its garbage keeps growing, and nothing refers to it or touches it");
    dossier->spare_bytes =
        standard.least_amount / SPARED_PART * dossier->now.bytes / (dossier->now.bytes + dossier->held_bytes);
}

static void schedule_retrial(void)
{
    const size_t reclaimed = load_relaxed(&stats.reclaimed_bytes);
    if (trial.retrial_looks) {
        trial.retrial_looks--;
    } else if (reclaimed >= trial.retrial_from + HEAPS_PER_RETRIAL * heap_footprint() && settings.leaks == LEAKS_AUTO) {
        trial.retrial_looks = LOOKS_PER_RETRIAL;
        trial.retrial_from = 4 * reclaimed;
    }
}

static bool is_ripe(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    return dossier->verdict == VERDICT_SUSPECTED && dossier->now.is_burden && !evidence_wanting(dossier);
}

static void note_linking(site_tag site)
{
    dossier_note_touch(dossier_of(site));
}

static bool is_growing_burden(const struct dossier *dossier)
{
    return dossier->grew && dossier->now.is_burden && dossier_amount(dossier) >= standard.least_amount;
}

/* A fast leak cannot wait for the watch to end first. A slow one can, and while there is room it also waits for the
 * other sites that will need a search. */
static bool search_is_due(void)
{
    const bool can_wait = standard.aim < standard.bound;
    bool due = false, others_to_come = false;
    FOR_EACH_SITE(site) {
        const struct dossier *dossier = dossier_of(site);
        due |= is_suspect(site) && (can_wait ? is_ripe(site) : is_growing_burden(dossier));
        others_to_come |= is_growing_burden(dossier) && dossier->on_trial && !evidence_has_witnesses(dossier);
    }
    return trial.retrial_looks == 1 ||
           (due && !(can_wait && others_to_come && standard.in_question < standard.bound / 2));
}

static void judge_sites(struct trial_scale scale)
{
    burden_measure();
    FOR_EACH_SITE(site)
        if (dossier_of(site)->verdict != VERDICT_ACQUITTED || !dossier_of(site)->reason)
            evidence_weigh(site);
    burden_assign();
    bool any_is_ripe = false;
    FOR_EACH_SITE(site)
        any_is_ripe |= is_ripe(site);
    if (any_is_ripe)
        links_find_new_to_old(is_ripe, note_linking);
    if (search_is_due()) {
        scale.before_search(standard.in_question);
        alibi_search(is_suspect, conclude);
    }
    FOR_EACH_SITE(site)
        if (is_ripe(site) && dossier_of(site)->searched && !evidence_of_use(site))
            convict(site);
    code_map_close();
}

/* Patience is spent by the whole heap's growth, most of which may be a convicted site's. A slow leak can allow for
 * that. */
static size_t dilution(const struct dossier *dossier, size_t condemned)
{
    const size_t new_blocks = excess(dossier->now.blocks, dossier->earlier_blocks);
    const size_t growth = dossier_amount(dossier) / max_of(dossier->now.blocks, 1) * new_blocks;
    return standard.aim < standard.bound ? min_of(1 + condemned / max_of(growth, 1), MOST_DILUTION) : 1;
}

static size_t patience_with(const struct dossier *dossier, size_t condemned)
{
    if (dossier->verdict >= VERDICT_CONVICTED || dossier->still_looks > 1 || !witnesses.can_watch ||
        dossier_amount(dossier) < standard.least_amount / SPARED_PART)
        return SIZE_MAX;
    const bool gathering = !dossier->watched_from || dossier->now.is_burden;
    /* Each look reads all the garbage in question. */
    return dilution(dossier, condemned) *
           max_of(standard.aim / (gathering && dossier->grew ? GATHERING_PART : WAITING_PART),
                  standard.in_question / GROWTH_PART);
}

/* Condemns what may go, and ends the hearing. */
static struct findings pass_sentence(bool credits)
{
    dangling_unpin();
    const size_t condemned = holdings_trace(standard.least_amount, standard.least_amount / SPARED_PART, credits);
    trial.in_hearing = false;
    trial.awaits_sift = condemned && trial_decides();
    if (trial.awaits_sift && !quarantine_is_on())
        dangling_pin();
    struct findings findings = {trial.awaits_sift ? condemned : 0, dossier_of(NO_SITE)->now.bytes, SIZE_MAX};
    FOR_EACH_SITE(site)
        findings.kept += dossier_of(site)->now.bytes;
    findings.kept = excess(findings.kept, findings.condemned);
    store_relaxed(&stats.kept_bytes, findings.kept);
    return findings;
}

/* Gathering evidence ahead of need takes looks. If there is room beyond the aim, it can as well be done later. */
static bool suspects_can_wait(void)
{
    return standard.aim < standard.bound && !burden_measure();
}

static void set_standard(struct trial_scale scale)
{
    standard.least_amount =
        min_of(settings.stress ? LEAST_AMOUNT_UNDER_STRESS : LEAST_AMOUNT, scale.room / ROOM_PER_AMOUNT);
    standard.bound = scale.bound;
    standard.aim = scale.aim;
}

struct findings trial_hear(struct trial_scale scale)
{
    set_standard(scale);
    if (!garbage_count())
        return (struct findings){.patience = SIZE_MAX};
    trial.in_hearing = true;
    standard.crowded = docket_review(is_due);
    witnesses_dismiss();
    witnesses_review(witnesses_wanted);
    judge_sites(scale);
    schedule_retrial();
    witnesses_post_sentinels();
    docket_close(is_due);
    witnesses_dismiss();
    struct findings findings = pass_sentence(true);
    garbage_age();
    FOR_EACH_SITE(site) {
        findings.patience = min_of(findings.patience, patience_with(dossier_of(site), findings.condemned));
        supply_order(site, is_due(site));
    }
    sites_begin_epoch();
    if (findings.condemned && suspects_can_wait())
        findings.patience = SIZE_MAX;
    trial.settled = findings.condemned && findings.patience == SIZE_MAX && !trial.retrial_looks;
    return findings;
}

bool trial_is_settled(void)
{
    return trial.settled && trial_decides();
}

static size_t no_witnesses(site_tag site)
{
    (void)site;
    return 0;
}

static bool calls_for_look(site_tag site, bool can_wait)
{
    const struct dossier *dossier = dossier_of(site);
    if (dossier->verdict == VERDICT_CONVICTED)
        return dossier_is_in_doubt(dossier);
    return !can_wait && !site_stays(site) && evidence_has_grown(dossier) &&
           dossier_amount(dossier) >= standard.least_amount / SPARED_PART;
}

struct findings trial_review(struct trial_scale scale)
{
    set_standard(scale);
    trial.settled = false;
    if (!garbage_count())
        return (struct findings){.patience = SIZE_MAX};
    trial.in_hearing = true;
    witnesses_review(no_witnesses);
    const bool can_wait = suspects_can_wait();
    bool needs_look = false;
    FOR_EACH_SITE(site) {
        if (dossier_of(site)->verdict != VERDICT_UNTRIED && !site_stays(site) && evidence_of_use(site))
            verdict_enter(site, VERDICT_ACQUITTED, evidence_of_use(site));
        needs_look |= calls_for_look(site, can_wait);
    }
    code_map_close();
    schedule_retrial();
    witnesses_post_sentinels();
    witnesses_dismiss();
    const struct findings findings = pass_sentence(false);
    trial.settled = findings.condemned && !needs_look && !trial.retrial_looks;
    return findings;
}

bool trial_awaits_sift(void)
{
    return trial.awaits_sift && trial_decides();
}

void trial_close_case(void)
{
    trial.awaits_sift = false;
}

bool trial_end_sift(void)
{
    bool stands = witnesses_end_sift();
    FOR_EACH_SITE(site)
        stands &= dossier_of(site)->verdict != VERDICT_CONVICTED || !evidence_of_use(site);
    return stands;
}
