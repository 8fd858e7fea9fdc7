#include "core/trial/verdicts.h"

#include "core/base/settings.h"
#include "core/elf/code_map.h"
#include "core/os/message.h"
#include "core/sites/sites.h"

#include <string.h>

/* Escaping may make a name six times as long, and it must then still fit in a struct text. */
#define NAME_BYTES 160

/* Kept because a library may be gone, and the collector with it, by the time that the statistics are written. */
struct site_name {
    struct {
        char function[NAME_BYTES], file[NAME_BYTES];
        uintptr_t offset;
    } frames[SITE_DEPTH];
};

static const char *const verdict_names[] = {[VERDICT_UNTRIED] = "untried",
                                            [VERDICT_SUSPECTED] = "suspected",
                                            [VERDICT_CONVICTED] = "convicted",
                                            [VERDICT_ACQUITTED] = "acquitted",
                                            [VERDICT_EXEMPT] = "exempt"};

static const struct site_name *name_site(const struct site *site)
{
    struct site_name *name = store_take(&heap.metadata, sizeof *name);
    for (size_t i = 0; name && i < site->depth; i++) {
        const struct code_place place = code_map_find(site->frames[i]);
        const char *function = place.module ? module_function_at(place.module, place.offset) : NULL;
        const char *file = place.module ? place.module->path : "?";
        function = function ? function : "?";
        memcpy(name->frames[i].function, function, min_of(strlen(function), NAME_BYTES - 1));
        file += excess(strlen(file), NAME_BYTES - 1);
        memcpy(name->frames[i].file, file, strlen(file));
        name->frames[i].offset = place.offset;
    }
    return name;
}

struct text verdict_describe(site_tag site)
{
    struct text text = {0};
    if (site < atomic_load(&dossier_count) && dossier_of(site)->reason)
        text_add(&text, "%s: %s", verdict_names[dossier_of(site)->verdict], dossier_of(site)->reason);
    return text;
}

static void log_verdict(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    const struct site_name *name = load_relaxed(&dossier->name);
    struct text line = verdict_describe(site);
    text_add(&line, "; %zu KiB in %zu blocks unreachable, from", dossier->now.bytes / KIB, dossier->now.blocks);
    for (size_t i = 0; name && i < site_at(site)->depth; i++) {
        const char *slash = strrchr(name->frames[i].file, '/');
        text_add(&line, i ? " < " : " ");
        text_add_escaped(&line, name->frames[i].function, NAME_BYTES);
        text_add(&line, " (");
        text_add_escaped(&line, slash ? slash + 1 : name->frames[i].file, NAME_BYTES);
        text_add(&line, "+0x%lx)", name->frames[i].offset);
    }
    say("site %u is %s", (unsigned)site, line.bytes);
}

void verdict_enter(site_tag site, enum verdict verdict, const char *reason)
{
    struct dossier *dossier = dossier_of(site);
    if (dossier->verdict == verdict && dossier->reason == reason)
        return;
    stat_add(&stats.convicted_sites,
             (uint64_t)((verdict == VERDICT_CONVICTED) - (dossier->verdict == VERDICT_CONVICTED)));
    stat_add(&stats.acquitted_sites, verdict == VERDICT_ACQUITTED && dossier->verdict != verdict);
    const bool is_news = dossier->verdict != verdict || !dossier->reason;
    dossier->verdict = verdict;
    dossier->reason = reason;
    if (!reason || !(settings.log || settings.stats[0]))
        return;
    if (!load_relaxed(&dossier->name))
        atomic_store(&dossier->name, name_site(site_at(site)));
    if (settings.log && is_news)
        log_verdict(site);
}

static bool write_frames(site_tag site, const struct site_name *name, int file)
{
    struct text text = {0};
    bool whole = true;
    for (size_t i = 0; i < site_at(site)->depth; i++) {
        text_add(&text, "%s\n      {\"function\": \"", i ? "," : "");
        text_add_escaped(&text, name->frames[i].function, NAME_BYTES);
        whole &= text_flush(&text, file);
        text_add(&text, "\", \"file\": \"");
        text_add_escaped(&text, name->frames[i].file, NAME_BYTES);
        text_add(&text, "\", \"offset\": %lu}", name->frames[i].offset);
        whole &= text_flush(&text, file);
    }
    return whole;
}

bool verdicts_write_json(int file)
{
    struct text text = {0};
    bool whole = true;
    const char *separator = "";
    text_add(&text, "[");
    FOR_EACH_SITE(site) {
        const struct dossier *dossier = dossier_of(site);
        const struct site_name *name = atomic_load(&dossier->name);
        if (!name)
            continue;
        text_add(&text, "%s\n    {\"site\": %u, \"verdict\": \"%s\", \"reason\": \"", separator, (unsigned)site,
                 verdict_names[dossier->verdict]);
        text_add_escaped(&text, dossier->reason, SIZE_MAX);
        text_add(&text,
                 "\",\n     \"bytes\": %zu, \"blocks\": %zu, \"reclaimed\": %zu, "
                 "\"frames\": [",
                 dossier->now.bytes, dossier->now.blocks, dossier->reclaimed_bytes);
        whole &= text_flush(&text, file) && write_frames(site, name, file);
        text_add(&text, "]}");
        separator = ",";
    }
    text_add(&text, "]");
    return text_flush(&text, file) && whole;
}
