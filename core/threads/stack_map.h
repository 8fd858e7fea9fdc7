/* Where a dormant thread's registers and stack are, for a scan that does not go by the list of mappings. */
#ifndef CORE_THREADS_STACK_MAP_H
#define CORE_THREADS_STACK_MAP_H

#include "core/threads/thread.h"

/* All that the first thread's stack can grow to. */
struct range stack_map_first_thread(void);

/* The calling thread may come to run on `stack`, which matters if that lies within its own. */
void stack_map_note_signal_stack(struct thread *self, struct range stack);
void stack_map_note_context(struct thread *self, struct range stack);

/* The part of the thread's own stack that is in use. Empty if the thread is on another stack or on an inner one, or if
 * its own is unknown. */
struct range stack_map_live_part(const struct thread *thread);

/* Returns the same, and shows the visitor everything else that may hold the thread's locals, perhaps as a copy: the
 * registers in a signal frame and, if the result is empty, the stack that it is on and all of its own. */
struct range stack_map_visit(const struct thread *thread, struct range_visitor *visitor);

/* For a thread that may be on any stack: returns where its locals start, and shows the visitor, which may be NULL, the
 * registers that are not there. */
uintptr_t stack_map_visit_position(const struct thread *thread, struct range_visitor *visitor);

/* Shows the visitor copies of the stack, from its end down to the first page that cannot be read. False if that is the
 * end's own. */
bool stack_map_visit_downwards(struct range stack, struct range_visitor *visitor);

#endif
