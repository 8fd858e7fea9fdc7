/* Findings: what the library tells the rtgc command, as a stream of records. A record is a head, a struct and a string.
 *
 *   PROCESS (NUMBER | TEXT)* (SITE FRAME*)* [HIDDEN FRAME*] MOMENT* [TOTALS (ACCOUNT FRAME* SHARE*)* | FAILURE] END
 *
 * A service may outlive an upgrade of the command. So a reader skips kinds that it does not know, and a struct grows
 * only at its end; any other change needs a new FINDINGS_VERSION. */
#ifndef PRELOAD_FINDINGS_RECORDS_H
#define PRELOAD_FINDINGS_RECORDS_H

#include "core/base/text.h"

#define FINDINGS_VERSION 1

/* The collector listens at this abstract address, followed by its process's id, a dot and a number that is hard to
 * guess. */
#define INQUIRY_ADDRESS "rtgc."
/* A question is one byte. */
enum question { QUESTION_STATISTICS = 's', QUESTION_LEAKS = 'l' };

enum record_kind {
    RECORD_PROCESS, /* the string is the program's path */
    RECORD_NUMBER,  /* a uint64_t; the string is its key */
    RECORD_TEXT,    /* the string is key=value */
    RECORD_SITE,    /* the string is the verdict, a colon and the reason */
    RECORD_HIDDEN,  /* the stack of a block that the program freed though it seemed unreachable */
    RECORD_MOMENT,
    RECORD_TOTALS,
    RECORD_ACCOUNT,
    RECORD_FRAME, /* the string is the path of its file, if it has one */
    RECORD_SHARE,
    RECORD_FAILURE, /* the string says why there is no answer */
    RECORD_END,
    RECORD_HEARD, /* comes first in an answer */
};

struct record_head {
    uint16_t kind, struct_bytes;
    uint32_t string_bytes;
};

enum occasion { OCCASION_ASKED, OCCASION_START, OCCASION_SO_FAR, OCCASION_AT_EXIT };

struct process_record {
    uint32_t version, pid;
    uint32_t occasion, unused;
    nanoseconds age; /* 0 if it is not known */
};

/* Not whole numbers if they are scaled up from a sample. */
struct amount {
    double bytes, blocks;
};

static inline void amount_add(struct amount *sum, struct amount part, double times)
{
    sum->bytes += part.bytes * times;
    sum->blocks += part.blocks * times;
}

/* Such as "about 10 bytes in 1 block". */
struct text amount_describe(struct amount amount, const char *qualifier);

/* The library and the command both print these. */
#define NO_STACK_LINE "no stack: allocated as the program was starting or forking, or libunwind is missing"
#define UNSAMPLED_LINE "of the blocks were not sampled; RTGC_LEAK_SAMPLE=all gives every site and exact figures"

struct site_record {
    uint32_t site, verdict; /* an enum verdict */
    uint64_t bytes, blocks, reclaimed;
};

struct moment_record {
    nanoseconds ago;
    uint64_t resident, heap, reclaimed;
};

struct totals_record {
    struct amount leaked, unsampled, suppressed;
    uint32_t has_roots; /* it is known which blocks hold which */
    uint32_t is_sampled;
};

enum account_flag {
    ACCOUNT_ESTIMATED = 1, /* its leaks are */
    ACCOUNT_SUPPRESSED = 2,
    ACCOUNT_UNSAMPLED = 4, /* the blocks for which the samples of the other accounts stand */
    ACCOUNT_OLD_NEWS = 8,  /* an earlier report has said much the same */
    ACCOUNT_REACHABLE_ESTIMATED = 16,
};

/* The blocks of one site or stack. */
struct account_record {
    uint32_t account, site, flags, unused;
    struct amount leaked, reachable;
    uint64_t growth; /* of the reachable bytes, if they keep growing */
    nanoseconds growth_time;
};

struct frame_record {
    uint64_t offset;          /* from the file's base, and inside the call */
    uint64_t inode, modified; /* as in struct module; zero if they are not known */
};

/* Those of an account's leaked blocks that hang from the root causes of account `root`. */
struct share_record {
    uint32_t root, unused;
    struct amount own;  /* scaled as the blocks themselves were sampled */
    struct amount held; /* scaled as their roots were */
};

/* Receives a stream. Embed it first in a struct to give it more state. */
struct sink {
    bool (*put)(struct sink *self, const void *bytes, size_t count);
    bool failed;
};

/* `fields` and `string` may be NULL. */
void record_write(struct sink *sink, enum record_kind kind, const void *fields, size_t bytes, const char *string);

#endif
