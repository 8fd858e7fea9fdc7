/* The roots of the conservative cycle: every page outside the heap that the program has written, the stacks of dormant
 * threads, and the cells of root spaces. core/trace/kernel_roots.h adds what only the kernel holds. */
#ifndef CORE_TRACE_ROOTS_H
#define CORE_TRACE_ROOTS_H

#include "core/os/mappings.h"
#include "core/threads/thread.h"
#include "core/trace/plan.h"
#include "core/trace/reader.h"

/* Lists the mappings, and guards heap pages that were protected behind our back. If collecting has become unsafe it
 * stops reclaiming. False if the cycle cannot go on. */
bool roots_survey(void);

/* These read the mappings of the last survey. They do not flush the reader. */
bool roots_read_private(struct reader *reader);
bool roots_read_shared(struct reader *reader);
bool roots_read_mapping(struct reader *reader, const struct mapping *mapping);

/* Stops reclaiming, and is false, if a mapping holds data that the program has protected and we cannot read. */
bool roots_are_readable(bool shared_only);

/* Does for a dormant thread what the closing pause must: marks from its frames on our signal stack and from its place
 * in a stack that is a malloc block, and blackens its heaps. */
void roots_close_thread(const struct thread *thread);
void roots_close_threads(void);

/* Queues the cells that the kernel holds, and those of root spaces, and malloc blocks if leaks are being kept. */
void roots_push_cells(struct plan plan);

#endif
