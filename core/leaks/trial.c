#include "core/leaks/trial.h"

#include "core/base/settings.h"
#include "core/elf/code_map.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/alibi.h"
#include "core/leaks/garbage.h"
#include "core/leaks/holdings.h"
#include "core/leaks/links.h"
#include "core/leaks/verdicts.h"
#include "core/os/message.h"
#include "core/sites/lists.h"
#include "core/sites/origin.h"

/* No site with less garbage is convicted, unless the heap has little room or the trial itself is being stressed. */
#define LEAST_AMOUNT (4 * MIB)
#define LEAST_AMOUNT_UNDER_STRESS (64 * KIB)
#define ROOM_PER_AMOUNT 32
/* As parts of that amount: where suspicion begins, and what stays for good after a conviction. */
#define SUSPECT_PART 4
#define SPARED_PART 2

/* Garbage has grown if it has this part more blocks than when it last had. */
#define GROWTH_PART 16
#define FEWEST_GROWTHS 3

/* As parts of the headroom: the garbage that is put up with, the growth for which a site is watched, and the growth
 * between looks while evidence is being gathered and afterwards. */
#define TOLERATED_PART 2
#define WATCH_PART 6
#define GATHERING_PART 12
#define WAITING_PART 3
/* A processor may mark a page as accessed by speculation, so one touch only raises a doubt. */
#define TOUCHES_THAT_ACQUIT 2
#define LOOKS_THAT_FORGIVE 64

/* A site needs this many witnesses, or fewer if they would come to many times the least amount. */
#define USUAL_WITNESSES 24
#define FEWEST_WITNESSES 4
#define AMOUNTS_OF_WITNESSES 8
/* An encoding that explains fewer heads than this may not stand out from chance. */
#define FEWEST_HEADS 10
/* Those that are still reachable take a page each, so their number goes by the site's garbage. */
#define GARBAGE_PER_LIVE_WITNESS (64 * KIB)
#define MOST_LIVE_WITNESSES 1024
/* Convicted sites are searched again when this many times the heap has been reclaimed, and then ever more rarely. */
#define HEAPS_PER_RETRIAL 16
#define LOOKS_PER_RETRIAL 3

static struct {
    size_t least_amount, headroom;
    size_t in_question;   /* the garbage that is neither known to be in use nor being reclaimed */
    size_t convicts_from; /* the least amount that is a burden at this hearing */
    size_t retrial_from;  /* in reclaimed bytes */
    unsigned retrial_looks;
    bool crowded; /* growing sites are waiting for a place on the docket */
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

static size_t witnesses_needed(const struct dossier *dossier)
{
    const size_t block_bytes = dossier->now.bytes / max_of(dossier->now.blocks, 1);
    return clamp(AMOUNTS_OF_WITNESSES * trial.least_amount / max_of(block_bytes, 1), FEWEST_WITNESSES, USUAL_WITNESSES);
}

static bool is_due(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (site_stays(site) || settings.leaks == LEAKS_RECLAIM)
        return false;
    return dossier->verdict == VERDICT_CONVICTED ? trial.retrial_looks
                                                 : dossier_amount(dossier) >= trial.least_amount / SUSPECT_PART;
}

static size_t witnesses_to_have(const struct dossier *dossier)
{
    return min_of(2 * witnesses_needed(dossier), MOST_SITE_WITNESSES);
}

static size_t witnesses_wanted(site_tag site)
{
    return dossier_of(site)->on_trial && is_due(site) ? witnesses_to_have(dossier_of(site)) : 0;
}

/* A site that waits for its turn makes them in advance. */
static size_t witnesses_missing(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    const bool convicted = dossier->verdict == VERDICT_CONVICTED;
    if (!is_due(site) || (convicted ? !dossier->on_trial : dossier->now.cold_witnesses >= witnesses_needed(dossier)))
        return 0;
    return excess(witnesses_to_have(dossier),
                  dossier->on_trial ? dossier->now.cold_witnesses : dossier->now.solitary_blocks);
}

static bool has_enough_witnesses(const struct dossier *dossier)
{
    return dossier->now.cold_witnesses >= witnesses_needed(dossier);
}

static bool has_grown(const struct dossier *dossier)
{
    return dossier->now.blocks > dossier->grown_to + dossier->grown_to / GROWTH_PART;
}

static void note_growth(struct dossier *dossier)
{
    dossier->grew = has_grown(dossier);
    dossier->grown_to = dossier->grew ? dossier->now.blocks : dossier->grown_to;
    dossier->growths += dossier->grew;
    dossier->still_looks = dossier->grew ? 0 : dossier->still_looks + 1;
}

static void note_watch(struct dossier *dossier)
{
    if (++dossier->quiet_looks > LOOKS_THAT_FORGIVE && dossier->verdict == VERDICT_CONVICTED)
        dossier->touches = 0;
    if (!dossier->watched_from && has_enough_witnesses(dossier))
        dossier->watched_from = dossier_amount(dossier) + 1;
}

static const char *sign_of_use(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (atomic_load(&site_at(site)->used))
        return "the program freed or resized one of its unreachable blocks";
    if (dossier->written)
        return "the program wrote to one of its unreachable blocks";
    return dossier->touches >= TOUCHES_THAT_ACQUIT ? "the program goes on using its unreachable blocks" : NULL;
}

/* A site is watched until its garbage has doubled, if there is room for that. */
static size_t growth_to_watch(const struct dossier *dossier)
{
    if (trial.in_question < trial.headroom)
        return dossier->watched_from;
    return min_of(dossier->watched_from / (trial.crowded ? 2 * GROWTH_PART : 4), trial.headroom / WATCH_PART);
}

/* What keeps a suspect from being convicted, the alibi aside. NULL if nothing does. */
static const char *want_of_evidence(const struct dossier *dossier)
{
    const size_t amount = dossier_amount(dossier);
    if (amount < trial.least_amount)
        return dossier->now.bytes < trial.least_amount ? "its garbage is still small"
                                                       : "blocks that must stay point to its garbage";
    if (!witnesses.can_watch)
        return "the kernel cannot tell whether its garbage is being read";
    if (!dossier->grew || dossier->growths < FEWEST_GROWTHS)
        return "its garbage has not been seen to keep growing";
    if (!dossier->on_trial)
        return "larger sites are being tried first";
    if (!has_enough_witnesses(dossier) || !dossier->watched_from || dossier_is_in_doubt(dossier) ||
        amount < dossier->watched_from + growth_to_watch(dossier))
        return "samples of its garbage are being watched";
    return amount < dossier->search_from ? dossier->put_off : NULL;
}

static bool is_large(const struct dossier *dossier)
{
    return dossier->now.bytes + dossier->held_bytes >= trial.least_amount / SUSPECT_PART;
}

/* Small sites get a verdict with no reason, which keeps them out of the log. */
static void settle_unheard(site_tag site, enum verdict verdict, const char *reason)
{
    verdict_enter(site, verdict, is_large(dossier_of(site)) || dossier_of(site)->reason ? reason : NULL);
}

static void weigh(site_tag site)
{
    struct dossier *dossier = dossier_of(site);
    const enum listing listing = site_at(site)->listing;
    const char *excuse = sign_of_use(site);
    note_growth(dossier);
    note_watch(dossier);
    if (listing != LISTING_ALLOWED) {
        settle_unheard(site, VERDICT_EXEMPT,
                       listing == LISTING_SUPPRESSED ? "it is in RTGC_LEAK_SUPPRESS" : "it is not in RTGC_LEAK_ONLY");
    } else if (excuse) {
        settle_unheard(site, VERDICT_ACQUITTED, excuse);
    } else if (settings.leaks == LEAKS_RECLAIM) {
        settle_unheard(site, VERDICT_CONVICTED, "RTGC_LEAKS=reclaim asks for no evidence");
    } else if (dossier->verdict == VERDICT_UNTRIED && is_large(dossier) && (excuse = origin_excuse(site_at(site)))) {
        verdict_enter(site, VERDICT_ACQUITTED, excuse);
    } else if (dossier->verdict == VERDICT_SUSPECTED || (dossier->verdict == VERDICT_UNTRIED && is_large(dossier))) {
        const char *want = want_of_evidence(dossier);
        verdict_enter(site, VERDICT_SUSPECTED, want ? want : "it seems to leak, but there is room for its garbage");
    }
}

/* A search costs the same for one site as for many, so it takes in those that are not yet ripe. */
static bool is_suspect(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (dossier->verdict == VERDICT_CONVICTED)
        return trial.retrial_looks == 1 && dossier->on_trial && dossier->now.witnesses >= FEWEST_WITNESSES;
    return dossier->verdict == VERDICT_SUSPECTED && !dossier->searched && has_enough_witnesses(dossier) &&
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
    const char *excuse = suspect->alibi ? suspect->alibi : sign_of_use(suspect->site);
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
        trial.least_amount / SPARED_PART * dossier->now.bytes / (dossier->now.bytes + dossier->held_bytes);
}

/* A new block takes as long to die as the site's others, so a site with many live blocks needs many candidates. */
static void order_witnesses(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    const size_t missing = witnesses_missing(site);
    const size_t deaths =
        max_of(dossier->verdict == VERDICT_CONVICTED ? dossier->now.blocks / 2
                                                     : excess(dossier->now.blocks, dossier->earlier_blocks),
               1);
    const size_t candidates = missing * (1 + 3 * dossier->now.live_blocks / deaths);
    const size_t most_live = clamp(dossier_amount(dossier) / (settings.stress ? 1 : GARBAGE_PER_LIVE_WITNESS),
                                   (size_t)4 * MOST_SITE_WITNESSES, MOST_LIVE_WITNESSES);
    const size_t wanted = min_of(max_of(excess(candidates, dossier->now.live_witnesses), missing),
                                 excess(most_live, dossier->now.live_witnesses));
    store_relaxed(&site_at(site)->witnesses_wanted, (int32_t)wanted);
    store_relaxed(&site_at(site)->odds, (uint32_t)min_of((wanted << 32) / deaths * 8, UINT32_MAX));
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

static bool is_growing_suspect(const struct dossier *dossier)
{
    return dossier->verdict == VERDICT_SUSPECTED && dossier->grew;
}

static size_t garbage_in_question(void)
{
    size_t bytes = dossier_of(NO_SITE)->now.bytes;
    FOR_EACH_SITE(site) {
        const struct dossier *dossier = dossier_of(site);
        if (!site_stays(site))
            bytes += dossier->verdict == VERDICT_CONVICTED ? dossier->now.spared_bytes : dossier_amount(dossier);
    }
    return bytes;
}

/* The amount from which the growing suspects must go, for the rest of the garbage in question to be tolerable. What a
 * site holds is not counted as gone with it, since others may hold it too. */
static size_t find_burden(void)
{
    size_t in_question = trial.in_question, from = SIZE_MAX;
    const size_t tolerated = settings.stress ? 0 : trial.headroom / TOLERATED_PART;
    /* Well below the bound, or the sites would be convicted one by one, each when its size class had grown large. */
    for (const bool burdened = in_question > tolerated; burdened && from && in_question > tolerated / 2;) {
        size_t largest = 0, own_bytes = 0;
        FOR_EACH_SITE(site) {
            const struct dossier *dossier = dossier_of(site);
            const size_t amount = dossier_amount(dossier);
            if (!is_growing_suspect(dossier) || amount >= from || amount < largest)
                continue;
            own_bytes = (amount == largest ? own_bytes : 0) + amount - dossier->held_bytes;
            largest = amount;
        }
        in_question = excess(in_question, own_bytes);
        from = largest;
    }
    return from;
}

static bool is_ripe(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    return dossier->verdict == VERDICT_SUSPECTED && dossier_amount(dossier) >= trial.convicts_from &&
           !want_of_evidence(dossier);
}

static void note_linking(site_tag site)
{
    dossier_note_touch(dossier_of(site));
}

static void judge_sites(struct trial_scale scale)
{
    trial.in_question = garbage_in_question();
    FOR_EACH_SITE(site)
        if (dossier_of(site)->verdict != VERDICT_ACQUITTED || !dossier_of(site)->reason)
            weigh(site);
    trial.convicts_from = find_burden();
    bool any_is_ripe = false, needs_search = trial.retrial_looks == 1;
    FOR_EACH_SITE(site)
        any_is_ripe |= is_ripe(site);
    if (any_is_ripe)
        links_find_new_to_old(is_ripe, note_linking);
    FOR_EACH_SITE(site)
        needs_search |= is_suspect(site) && dossier_of(site)->grew &&
                        dossier_amount(dossier_of(site)) >= max_of(trial.convicts_from, trial.least_amount);
    if (needs_search) {
        scale.before_search();
        alibi_search(is_suspect, conclude);
    }
    FOR_EACH_SITE(site)
        if (is_ripe(site) && dossier_of(site)->searched)
            convict(site);
    code_map_close();
}

static size_t patience_with(const struct dossier *dossier)
{
    if (dossier->verdict >= VERDICT_CONVICTED || dossier->still_looks > 1 || !witnesses.can_watch ||
        dossier_amount(dossier) < trial.least_amount / SPARED_PART)
        return SIZE_MAX;
    const bool gathering = !dossier->watched_from || dossier_amount(dossier) >= trial.convicts_from;
    /* Each look reads all the garbage in question. */
    return max_of(trial.headroom / (gathering && dossier->grew ? GATHERING_PART : WAITING_PART),
                  trial.in_question / GROWTH_PART);
}

/* Condemns what may go, and ends the hearing. */
static struct findings pass_sentence(bool credits)
{
    const size_t condemned = holdings_trace(trial.least_amount, trial.least_amount / SPARED_PART, credits);
    trial.in_hearing = false;
    trial.awaits_sift = condemned && trial_decides();
    struct findings findings = {trial.awaits_sift ? condemned : 0, dossier_of(NO_SITE)->now.bytes, SIZE_MAX};
    FOR_EACH_SITE(site)
        findings.kept += dossier_of(site)->now.bytes;
    findings.kept = excess(findings.kept, findings.condemned);
    store_relaxed(&stats.kept_bytes, findings.kept);
    return findings;
}

struct findings trial_hear(struct trial_scale scale)
{
    trial.least_amount =
        min_of(settings.stress ? LEAST_AMOUNT_UNDER_STRESS : LEAST_AMOUNT, scale.room / ROOM_PER_AMOUNT);
    trial.headroom = scale.headroom;
    if (!garbage_count())
        return (struct findings){.patience = SIZE_MAX};
    trial.in_hearing = true;
    trial.crowded = docket_review(is_due);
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
        findings.patience = min_of(findings.patience, patience_with(dossier_of(site)));
        order_witnesses(site);
    }
    sites_begin_epoch();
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

static bool calls_for_look(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (dossier->verdict == VERDICT_CONVICTED)
        return dossier_is_in_doubt(dossier);
    return !site_stays(site) && has_grown(dossier) && dossier_amount(dossier) >= trial.least_amount / SPARED_PART;
}

struct findings trial_review(void)
{
    trial.settled = false;
    if (!garbage_count())
        return (struct findings){.patience = SIZE_MAX};
    trial.in_hearing = true;
    witnesses_review(no_witnesses);
    bool needs_look = false;
    FOR_EACH_SITE(site) {
        if (dossier_of(site)->verdict == VERDICT_CONVICTED && sign_of_use(site))
            verdict_enter(site, VERDICT_ACQUITTED, sign_of_use(site));
        needs_look |= calls_for_look(site);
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

bool trial_sift_stands(void)
{
    bool stands = witnesses_were_left_alone();
    FOR_EACH_SITE(site)
        stands &= dossier_of(site)->verdict != VERDICT_CONVICTED || !atomic_load(&site_at(site)->used);
    return stands;
}
