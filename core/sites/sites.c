#include "core/sites/sites.h"

#include "core/base/settings.h"
#include "core/elf/code_map.h"
#include "core/os/message.h"
#include "core/os/self.h"
#include "core/sites/lists.h"
#include "core/threads/collector_thread.h"

#include <string.h>

/* The lists are held against this many frames, as many as LeakSanitizer records. */
#define LISTED_DEPTH 30

struct sites sites;
/* A walk has met a return address that the collector has yet to look up. */
static _Atomic bool unmatched;

void sites_init(bool has_lists)
{
    region_open(&sites.records, (MOST_SITES + (size_t)1) * sizeof(struct site));
    sites.has_lists = has_lists;
}

static site_tag add_record(const struct site *site)
{
    if (load_relaxed(&sites.count) > MOST_SITES)
        return NO_SITE;
    const size_t tag = atomic_fetch_add(&sites.count, 1) + 1;
    if (tag == MOST_SITES + (size_t)1 && settings.log)
        say("there are over %u allocation sites; leaks from further ones will stay", (unsigned)MOST_SITES);
    if (tag > MOST_SITES || !region_ensure(&sites.records, (tag + 1) * sizeof *site))
        return NO_SITE;
    memcpy(site_at((site_tag)tag), site, sizeof *site);
    stat_add(&stats.sites, 1);
    return (site_tag)tag;
}

static site_tag intern(const struct site *site)
{
    _Atomic site_tag *bucket = site_bucket(site->hash);
    site_tag first = atomic_load(bucket), made = NO_SITE;
    do {
        const site_tag found = site_find(first, site->hash);
        if (found != NO_SITE || (made == NO_SITE && (made = add_record(site)) == NO_SITE))
            return found;
        site_at(made)->next_in_bucket = first;
    } while (!atomic_compare_exchange_weak(bucket, &first, made));
    return made;
}

/* Reading symbol tables is no work for the inside of malloc. Until the collector has done it, there is no site. */
static site_tag await_matching(void)
{
    if ((!atomic_exchange(&unmatched, true) || !collector_is_running()) && !self_is_sandboxed())
        collector_wake();
    return NO_SITE;
}

site_tag site_of(struct frame frame)
{
    frame_rule rule;
    while ((rule = rule_for(frame.return_address)) & RULE_OURS)
        if (!frame_step(&frame, rule))
            return NO_SITE;
    struct site site = {0};
    frame_rule in_any = 0, in_all = RULE_MATCHED;
    for (size_t depth = 1;; depth++) {
        if (depth <= SITE_DEPTH) {
            site.frames[site.depth++] = frame.return_address;
            site.hash = hash_mix(site.hash, frame.return_address);
        }
        in_any |= rule;
        in_all &= rule;
        if (depth == (sites.has_lists ? LISTED_DEPTH : SITE_DEPTH) || !frame_step(&frame, rule))
            break;
        /* The last frame's rule is needed only for its flags. */
        if (sites.has_lists || depth + 1 < SITE_DEPTH)
            rule = frame.return_address ? rule_for(frame.return_address) : RULE_MATCHED;
    }
    if (sites.has_lists) {
        if (!in_all)
            return await_matching();
        site.listing = in_any & RULE_SUPPRESSED                              ? LISTING_SUPPRESSED
                       : list_is_given(LIST_ONLY) && !(in_any & RULE_LISTED) ? LISTING_LEFT_OUT
                                                                             : LISTING_ALLOWED;
        site.hash = hash_mix(site.hash, site.listing);
    }
    return intern(&site);
}

static enum rule_flag match(uintptr_t return_address)
{
    const struct code_place place = code_map_find(return_address);
    const char *path = place.module ? place.module->path : NULL;
    const char *function = place.module ? module_function_at(place.module, place.offset) : NULL;
    /* Code whose names cannot be had may be what the user meant to protect. */
    const bool nameless = !place.mapped || (place.module && !range_bytes(place.module->file));
    const bool suppressed = nameless ? list_is_given(LIST_SUPPRESS) : list_matches(LIST_SUPPRESS, path, function);
    return (suppressed ? RULE_SUPPRESSED : 0) | (list_matches(LIST_ONLY, path, function) ? RULE_LISTED : 0);
}

void sites_match_lists(void)
{
    if (!atomic_exchange(&unmatched, false))
        return;
    rules_match(match);
    code_map_close();
}
