#include "preload/leaks/statement.h"

#include "core/elf/code_map.h"
#include "core/os/kernel.h"
#include "core/os/proc.h"
#include "core/sites/sites.h"
#include "core/trial/verdicts.h"
#include "preload/leaks/census.h"
#include "preload/leaks/history.h"
#include "preload/leaks/sample.h"

#include <fcntl.h>

static void write_frame(struct sink *sink, const struct module *module, uintptr_t offset)
{
    const struct frame_record record = {offset, module ? module->inode : 0, module ? module->modified : 0};
    record_write(sink, RECORD_FRAME, &record, sizeof record, module ? module->path : NULL);
}

static void write_site_frames(struct sink *sink, site_tag site)
{
    for (size_t i = 0; site != NO_SITE && i < site_at(site)->depth && site_at(site)->frames[i]; i++) {
        const struct code_place place = code_map_find(site_at(site)->frames[i]);
        write_frame(sink, place.module, place.offset);
    }
}

static void write_stack_frames(struct sink *sink, const struct call_stack *stack)
{
    for (const struct call_frame *frame = stack->frames; frame < stack->frames + stack->depth; frame++)
        write_frame(sink, frame->module, call_frame_offset(frame));
}

static void write_account_frames(const struct account *account, struct sink *sink)
{
    if (leaks_are_reported())
        write_stack_frames(sink, call_stack_at(account->stack));
    else
        write_site_frames(sink, (site_tag)account->site);
}

static void write_statistics(struct sink *sink)
{
    for (size_t i = 0; stats_text_key(i); i++) {
        struct text text = {0};
        text_add(&text, "%s=%s", stats_text_key(i), stats_find_text(stats_text_key(i)));
        record_write(sink, RECORD_TEXT, NULL, 0, text.bytes);
    }
    for (size_t i = 0; stats_number_key(i); i++) {
        uint64_t value = 0;
        stats_find_number(stats_number_key(i), &value);
        record_write(sink, RECORD_NUMBER, &value, sizeof value, stats_number_key(i));
    }
}

static void write_verdicts(struct sink *sink)
{
    FOR_EACH_SITE(site) {
        const struct dossier *dossier = dossier_of(site);
        if (!dossier->reason)
            continue;
        const struct site_record record = {site, dossier->verdict, dossier->now.bytes, dossier->now.blocks,
                                           dossier->reclaimed_bytes};
        record_write(sink, RECORD_SITE, &record, sizeof record, verdict_describe(site).bytes);
        write_site_frames(sink, site);
    }
}

void statement_begin(struct sink *sink, enum occasion occasion, nanoseconds age)
{
    char program[PATH_MAX];
    const bool is_named = proc_read_link(AT_FDCWD, "/proc/thread-self/exe", program, sizeof program);
    const struct process_record record = {FINDINGS_VERSION, (uint32_t)os_pid(), occasion, .age = age};
    record_write(sink, RECORD_PROCESS, &record, sizeof record, is_named ? program : NULL);
    write_statistics(sink);
    write_verdicts(sink);
}

void statement_add_hidden(struct sink *sink, const struct call_stack *stack)
{
    record_write(sink, RECORD_HIDDEN, NULL, 0, NULL);
    write_stack_frames(sink, stack);
}

void statement_add_leaks(struct sink *sink)
{
    history_write(sink);
    record_write(sink, RECORD_TOTALS, &census.totals, sizeof census.totals, NULL);
    ledger_write(&census.ledger, os_now(), sink, write_account_frames);
}

bool statement_end(struct sink *sink)
{
    record_write(sink, RECORD_END, NULL, 0, NULL);
    code_map_close();
    return !sink->failed;
}
