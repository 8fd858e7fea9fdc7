/* Witnesses: unreachable blocks that stand for their site. Each is alone in its span, at a random place or because it
 * is large, so that whatever touches its pages or refers to its address means that very block. The span's last page is
 * not watched.
 *
 *   reachable --a look finds it unreachable--> WARM --its pages are seen untouched--> COLD
 *                                               ^                                      |
 *                                               +--the program, or we, touch them------+
 *
 * Our own reading would pass for the program's, so the pointers in a witness are listed once, and a hearing traces from
 * that list. For the collector. */
#ifndef CORE_LEAKS_WITNESSES_H
#define CORE_LEAKS_WITNESSES_H

#include "core/heap/tags.h"
#include "core/trace/reader.h"

/* No site has more. */
#define MOST_SITE_WITNESSES 32

struct witness {
    struct cell cell;
    struct range bytes, pages;
    site_tag site;
    bool cold;
    bool sentinel;       /* it outlasts its site's conviction */
    unsigned warm_looks; /* in a row */
    uint64_t checksum;
    struct range pointers; /* positions in the list of them */
};

struct witnesses {
    struct region list; /* in address order */
    size_t count;
    bool can_watch; /* the kernel tells us of reads */
};
INTERNAL struct witnesses witnesses;

#define FOR_EACH_WITNESS(witness_)                                          \
    for (struct witness *witness_ = (struct witness *)witnesses.list.start; \
         (witness_) < (struct witness *)witnesses.list.start + witnesses.count; (witness_)++)

/* After garbage_count: lets go of the witnesses that are none any more, takes on as many as `wanted` says of each site,
 * and enters in the dossiers what has been done to them. */
void witnesses_review(size_t (*wanted)(site_tag site));
/* Lets go of those whose sites are not on trial, unless they are sentinels. */
void witnesses_dismiss(void);

static inline struct tag_word *witness_tags(const struct witness *witness)
{
    return tags_in_table(witness->cell.span, witness->cell.index / 64);
}

static inline bool witness_is_marked(const struct witness *witness)
{
    return load_relaxed(&cell_word(witness->cell)->mark) & cell_bit(witness->cell);
}

/* The oldest witnesses of the convicted sites stay under watch for good. */
void witnesses_post_sentinels(void);

/* At a position in a witness's `pointers`. */
uintptr_t witness_pointer(size_t position);

/* Marks what the witness points to. */
void witness_trace(const struct witness *witness);

/* Has the reader copy every witness, with no harm to the watch. */
void witnesses_read(void (*consume)(struct reader *self, struct range copy, uintptr_t origin));
/* After any trace, whether it finished or not: those that it marked have been read. */
void witnesses_note_marks(void);

/* A sift reads those that are no candidates, since no watch can prove that a list of pointers is still complete. Only
 * their checksums are watched meanwhile. The first is for when the candidates have been chosen. */
void witnesses_begin_sift(void);
/* False if a convicted site's witness has been touched since the hearing, so that no condemned block may go. */
bool witnesses_end_sift(void);

/* For the child of a fork that came while the list was changing. */
void witnesses_forget(void);

#endif
