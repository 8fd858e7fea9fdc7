/* Finding the references in parts of a stack.
 *
 * A function may write to frames older than its own with no barrier: to its stack arguments, to the place for a struct
 * that it returns, and to a C++ argument that its caller constructed. So a summary of some segments looks ahead. It
 * also takes in the next segment, and each older one that a word in them points to. */
#ifndef PRECISE_API_STACKS_SUMMARY_H
#define PRECISE_API_STACKS_SUMMARY_H

#include "precise-api/heap/value.h"
#include "precise-api/stacks/groups.h"
#include "precise-api/stacks/scan.h"

#define REMEMBERED_PARTS 4

/* What a scan has found and not yet reported. With no room it reports at once, which at worst reports too much. */
struct summary {
    struct range_visitor loose; /* takes in words that belong to no group */
    const struct stack_scan *scan;
    const struct thread *thread; /* whose stack it is; may be NULL */
    uintptr_t *words;
    size_t count, room;
    bool may_be_loading;                   /* the thread may have been interrupted between a load's test and the load */
    struct range ahead;                    /* the rest of the stack, if it is to be looked ahead into */
    struct range recent[REMEMBERED_PARTS]; /* that have been looked into */
    size_t looks;
};

struct summary summary_new(const struct stack_scan *scan, const struct thread *thread);
void summary_report(struct summary *summary);

/* Prepares to summarise up to `most` groups from the one at `first`, with looking ahead. */
void summary_aim(struct summary *summary, const rtgc_frame_ *first, struct range stack, size_t most);
/* Summarises them, and takes their segments off `stack`. Returns the last. */
struct group summarise_groups(struct summary *summary, const rtgc_frame_ *first, struct range *stack, size_t most,
                              _Atomic uint64_t *counter);

/* Shows the visitor memory of the program's that may go at any time. False if it has gone. */
bool visit_unsafe_memory(struct range range, struct range_visitor *visitor);

/* The address in the heap that a register or an unnamed local may stand for, or 0. Code that unboxes a value may clear
 * its tag with two shifts, and be interrupted between them. */
static ALWAYS_INLINE uintptr_t address_in_word(uintptr_t word)
{
    if (heap_has(word))
        return word;
    if (likely(!value_format.high_bits))
        return 0;
    const uintptr_t masked = word & value_format.address_mask, shifted = word >> value_format.high_bits;
    return heap_has(masked) ? masked : heap_has(shifted) ? shifted : 0;
}

#endif
