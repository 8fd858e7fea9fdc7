/* The stream comes from another process, which root may be asking and need not trust. */
#include "preload/command/report/report.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define LONGEST_RECORD (16 * KIB)
#define LARGEST_AMOUNT 0x1p60

struct record {
    struct record_head head;
    const uint8_t *fields;
    char *string;
};

static void copy_fields(void *into, size_t bytes, const struct record *record)
{
    memcpy(into, record->fields, min_of(bytes, record->head.struct_bytes));
}

static void bound(struct amount *amount)
{
    if (!(amount->bytes >= 0 && amount->bytes < LARGEST_AMOUNT && amount->blocks >= 0 &&
          amount->blocks < LARGEST_AMOUNT))
        *amount = (struct amount){0};
}

/* Ends the string at the separator, and returns what followed. */
static const char *split(char *string, const char *separator)
{
    char *at = strstr(string, separator);
    if (!at)
        return "";
    *at = '\0';
    return at + strlen(separator);
}

/* A key is printed as it is, also where nothing can be escaped. */
static bool take_statistic(struct report *report, const struct record *record)
{
    struct statistic *statistic = LIST_ADD(report->statistics);
    statistic->key = record->string;
    if (record->head.kind == RECORD_TEXT)
        statistic->text = split(record->string, "=");
    else
        copy_fields(&statistic->number, sizeof statistic->number, record);
    return *statistic->key && !statistic->key[strspn(statistic->key, "abcdefghijklmnopqrstuvwxyz0123456789_")];
}

static void take_process(struct report *report, const struct record *record)
{
    copy_fields(&report->process, sizeof report->process, record);
    report->program = record->string;
    if (report->process.version != FINDINGS_VERSION)
        fail(STATUS_FAILED, "the process has another version of the library; use the rtgc command that came with it");
}

static void take_site(struct report *report, const struct record *record)
{
    struct judged_site *site = LIST_ADD(report->sites);
    copy_fields(&site->record, sizeof site->record, record);
    site->verdict = record->string;
    site->reason = split(record->string, ": ");
    report->open_stack = &site->stack;
}

static void take_totals(struct report *report, const struct record *record)
{
    copy_fields(&report->totals, sizeof report->totals, record);
    bound(&report->totals.leaked);
    bound(&report->totals.unsampled);
    bound(&report->totals.suppressed);
    report->has_leaks = true;
}

/* They come in order, so that they can be looked up. */
static bool take_account(struct report *report, const struct record *record)
{
    struct finding *entry = LIST_ADD(report->entries);
    copy_fields(&entry->record, sizeof entry->record, record);
    bound(&entry->record.leaked);
    bound(&entry->record.reachable);
    report->open_stack = &entry->stack;
    return report->entries.count == 1 || entry[-1].record.account < entry->record.account;
}

static bool take_frame(struct stack *stack, const struct record *record)
{
    if (!stack)
        return false;
    struct place *place = LIST_ADD(stack->places);
    copy_fields(&place->record, sizeof place->record, record);
    place->module = *record->string ? record->string : NULL;
    return true;
}

static bool take_share(struct report *report, const struct record *record)
{
    if (!report->entries.count)
        return false;
    struct finding *entry = &report->entries.items[report->entries.count - 1];
    struct share_record *share = LIST_ADD(entry->shares);
    copy_fields(share, sizeof *share, record);
    bound(&share->own);
    bound(&share->held);
    return true;
}

static bool take(struct report *report, const struct record *record)
{
    switch ((enum record_kind)record->head.kind) {
    case RECORD_NUMBER:
    case RECORD_TEXT:
        return take_statistic(report, record);
    case RECORD_ACCOUNT:
        return take_account(report, record);
    case RECORD_FRAME:
        return take_frame(report->open_stack, record);
    case RECORD_SHARE:
        return take_share(report, record);
    case RECORD_PROCESS:
        take_process(report, record);
        break;
    case RECORD_SITE:
        take_site(report, record);
        break;
    case RECORD_TOTALS:
        take_totals(report, record);
        break;
    case RECORD_HIDDEN:
        report->open_stack = &report->hidden;
        break;
    case RECORD_MOMENT:
        copy_fields(LIST_ADD(report->moments), sizeof(struct moment_record), record);
        break;
    case RECORD_FAILURE:
        report->failure = record->string;
        break;
    case RECORD_HEARD:
        report->is_heard = true;
        break;
    case RECORD_END:
        report->is_whole = true;
        break;
    }
    return true;
}

/* The length of the record that is pending, as far as that is known yet. */
static size_t bytes_wanted(const struct report_reader *reader, struct record_head *head)
{
    *head = (struct record_head){0};
    if (reader->count >= sizeof *head)
        memcpy(head, reader->pending, sizeof *head);
    return sizeof *head + head->struct_bytes + head->string_bytes;
}

static bool put(struct sink *sink, const void *bytes, size_t count)
{
    struct report_reader *reader = (struct report_reader *)sink;
    for (const uint8_t *at = bytes, *end = at + count; at < end && !reader->report->is_whole;) {
        struct record record = {.fields = reader->pending + sizeof record.head};
        const size_t part = min_of(bytes_wanted(reader, &record.head) - reader->count, (size_t)(end - at));
        memcpy(reader->pending + reader->count, at, part);
        reader->count += part;
        at += part;
        const size_t wanted = bytes_wanted(reader, &record.head);
        if (wanted > LONGEST_RECORD)
            return false;
        if (reader->count < wanted)
            continue;
        record.string = memcpy(take_memory(record.head.string_bytes + (size_t)1),
                               record.fields + record.head.struct_bytes, record.head.string_bytes);
        reader->count = 0;
        if (!take(reader->report, &record))
            return false;
    }
    return true;
}

struct report_reader report_reader_for(struct report *report)
{
    *report = (struct report){.program = ""};
    return (struct report_reader){{put, false}, report, take_memory(LONGEST_RECORD), 0};
}

bool report_read_some(struct report_reader *reader, int descriptor)
{
    uint8_t bytes[64 * KIB];
    const ssize_t got = read(descriptor, bytes, sizeof bytes);
    if (got <= 0)
        return got < 0 && (errno == EINTR || errno == EAGAIN);
    reader->sink.failed = !put(&reader->sink, bytes, (size_t)got);
    return !reader->sink.failed;
}

bool report_read(struct report *report, int descriptor)
{
    struct report_reader reader = report_reader_for(report);
    while (!report->is_whole && report_read_some(&reader, descriptor)) {
    }
    return report->is_whole;
}

const struct statistic *report_statistic(const struct report *report, const char *key)
{
    FOR_EACH_ITEM(statistic, report->statistics)
        if (strcmp(statistic->key, key) == 0)
            return statistic;
    return NULL;
}

uint64_t report_number(const struct report *report, const char *key)
{
    const struct statistic *statistic = report_statistic(report, key);
    return statistic ? statistic->number : 0;
}

const char *report_text(const struct report *report, const char *key)
{
    const struct statistic *statistic = report_statistic(report, key);
    return statistic && statistic->text ? statistic->text : "";
}
