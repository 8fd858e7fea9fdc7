/* One process's findings, as the command holds them. */
#ifndef PRELOAD_COMMAND_REPORT_REPORT_H
#define PRELOAD_COMMAND_REPORT_REPORT_H

#include "preload/command/base/basics.h"
#include "preload/findings/records.h"

/* A function, and the line in it that makes a call. */
struct source {
    const char *function, *file; /* either may be NULL */
    unsigned line;
};

/* What the program's files say about a return address. */
struct naming {
    const char *symbol;             /* as RTGC_LEAK_ONLY would match it; NULL if it could not */
    LIST_OF(struct source) sources; /* at least one; all but the last were inlined, each into the next */
};

struct place {
    struct frame_record record;
    const char *module;          /* NULL for code that is in no file */
    const struct naming *naming; /* see symbols.h */
};

/* Innermost first. */
struct stack {
    LIST_OF(struct place) places;
};

struct judged_site {
    struct site_record record;
    const char *verdict, *reason;
    struct stack stack;
};

struct finding {
    struct account_record record;
    struct stack stack;
    LIST_OF(struct share_record) shares;

    /* The rest is from analysis.h. */
    struct amount direct;           /* those of its leaked blocks that are root causes */
    struct amount held;             /* the blocks that hang from those, its own included */
    const struct finding *holder;   /* the other entry that holds most of its blocks, if any does */
    const struct judged_site *site; /* NULL if it has no verdict */
    bool is_suppressed;
};

struct statistic {
    const char *key, *text; /* the second is NULL for a number */
    uint64_t number;
};

/* How the findings were had. */
enum method {
    METHOD_COLLECTOR,
    METHOD_MEMORY, /* read from outside */
    METHOD_PROC,   /* only what /proc says of any process */
};

static inline const char *method_name(enum method method)
{
    return method == METHOD_COLLECTOR ? "collector" : method == METHOD_MEMORY ? "memory" : "proc";
}

typedef LIST_OF(const struct finding *) finding_list;

struct report {
    enum method method;
    struct process_record process;
    const char *program;
    const char *folder; /* the process's in /proc, through which its files are found; NULL if it may have ended */
    LIST_OF(struct statistic) statistics;
    LIST_OF(struct judged_site) sites;
    struct stack hidden;
    LIST_OF(struct moment_record) moments;
    struct totals_record totals;
    LIST_OF(struct finding) entries;
    const char *failure;
    bool is_heard, has_leaks, is_whole; /* RECORD_HEARD, RECORD_TOTALS and RECORD_END have come */

    /* From analysis.h. */
    finding_list leaks, growing;

    struct stack *open_stack; /* to which the next frame belongs */
};

/* Takes the next bytes of a stream, in pieces of any size. */
struct report_reader {
    struct sink sink;
    struct report *report;
    uint8_t *pending; /* the first bytes of a record */
    size_t count;
};
struct report_reader report_reader_for(struct report *report);
/* Reads once. False at the end of the file, on an error, or if the stream makes no sense, which fails the sink. */
bool report_read_some(struct report_reader *reader, int descriptor);
/* Reads up to the end of the findings. False if they are not whole. */
bool report_read(struct report *report, int descriptor);

/* These give NULL, 0 and "" for a key that it lacks. */
const struct statistic *report_statistic(const struct report *report, const char *key);
uint64_t report_number(const struct report *report, const char *key);
const char *report_text(const struct report *report, const char *key);

#endif
