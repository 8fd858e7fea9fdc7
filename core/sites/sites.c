#include "core/sites/sites.h"

#include "core/base/settings.h"
#include "core/elf/call_frames.h"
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

static void note_objects(struct site *site)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < site->depth; i++) {
        const char *name = loaded_object_at(site->frames[i] - 1).name;
        site->in_objects |= (uint8_t)((name != NULL) << i);
        for (; name && *name; name++)
            hash = hash_mix(hash, (uint8_t)*name);
    }
    site->objects = (uint16_t)(hash >> 48) | 1;
}

static site_tag intern(struct site *site, uint64_t hash)
{
    _Atomic site_tag *bucket = site_bucket(hash);
    site_tag first = atomic_load(bucket), made = NO_SITE, found = site_find(first, hash);
    if (likely(found != NO_SITE))
        return found;
    note_objects(site);
    if ((found = site_find(first, hash + site->objects)) != NO_SITE) {
        atomic_store(&site_at(found)->hash, hash);
        return found;
    }
    store_relaxed(&site->hash, hash);
    do {
        found = site_find(first, hash);
        if (found != NO_SITE || (made == NO_SITE && (made = add_record(site)) == NO_SITE))
            return found;
        site_at(made)->next_in_bucket = first;
    } while (!atomic_compare_exchange_weak(bucket, &first, made));
    return made;
}

static uint64_t hash_of(const struct site *site)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < site->depth; i++)
        hash = hash_mix(hash, site->frames[i]);
    return sites.has_lists ? hash_mix(hash, site->listing) : hash;
}

static bool is_loaded(const struct site *site)
{
    for (size_t i = 0; i < site->depth; i++)
        if (site->in_objects >> i & 1 && !loaded_object_at(site->frames[i] - 1).name)
            return false;
    return true;
}

void sites_note_unloading(void)
{
    rules_forget();
    for (size_t bucket = 0; load_relaxed(&sites.count) && bucket < COUNT_OF(sites.buckets); bucket++)
        for (site_tag tag = atomic_load(&sites.buckets[bucket]); tag != NO_SITE; tag = site_at(tag)->next_in_bucket) {
            struct site *site = site_at(tag);
            const uint64_t hash = hash_of(site);
            if (load_relaxed(&site->hash) == hash && !is_loaded(site))
                atomic_store(&site->hash, hash + site->objects);
        }
    sites_begin_epoch();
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
        if (depth <= SITE_DEPTH)
            site.frames[site.depth++] = frame.return_address;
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
    }
    return intern(&site, hash_of(&site));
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
