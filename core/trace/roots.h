/* The roots of the conservative cycle: every page outside the heap that the program has written, the stacks of dormant
 * threads, and the cells of root spaces. core/trace/kernel_roots.h adds what only the kernel holds. */
#ifndef CORE_TRACE_ROOTS_H
#define CORE_TRACE_ROOTS_H

#include "core/os/contents.h"
#include "core/threads/thread.h"
#include "core/trace/plan.h"
#include "core/trace/reader.h"

/* Lists the mappings, and guards heap pages that were protected behind our back. If collecting has become unsafe it
 * stops reclaiming. False if the cycle cannot go on. */
bool roots_list_mappings(void);
/* The same, and walks the heap's page tables for guard regions, which the list does not show. */
bool roots_survey(void);

/* These read the mappings of the last list. They do not flush the reader. */
bool roots_read_private(struct reader *reader);
bool roots_read_private_within(struct reader *reader, struct range bounds);
/* What others may write to: the two below. */
bool roots_read_shared(struct reader *reader);
bool roots_read_shared_pages(struct reader *reader);
/* Nothing tracks the kernel's writes to these, so a pause must read them whole. */
bool roots_read_rings(struct reader *reader);

/* Reads private pages that need not be in the list. */
bool roots_read_stack(struct reader *reader, struct range pages);

/* Around calls of contents_find. The second stops reclaiming if it must, and is false if data may have been missed. */
struct contents_search roots_begin_search(void);
bool roots_end_search(const struct contents_search *search);

/* Stops reclaiming, and is false, if a mapping holds data that the program has protected and we cannot read. */
bool roots_are_readable(bool shared_only);

/* Does for a dormant thread what the closing pause must: marks from its frames on our signal stack and from its place
 * in a stack that is a malloc block, and blackens its heaps. */
void roots_close_thread(const struct thread *thread);
void roots_close_threads(void);

/* Queues the cells that the kernel holds, and those of root spaces, and malloc blocks if leaks are being kept. With a
 * sieve, it scans all that is no candidate. */
void roots_push_cells(struct plan plan);

#endif
