/* Common heaps. A span of a thread's own costs a page for each size that it uses, which among many threads is more than
 * their blocks. So there a thread takes its first few blocks of each size from a local heap that all of them borrow in
 * turn, for one allocation at a time. It never waits for one. */
#ifndef CORE_HEAP_COMMONS_H
#define CORE_HEAP_COMMONS_H

#include "core/heap/local_heap.h"

/* For one malloc block of this class. NULL if the thread has had its share, or if all are busy. The closing pause knows
 * nothing of the heap's cursors. */
struct local_heap *commons_borrow(unsigned class);
void commons_give_back(struct local_heap *local);
/* As local_heaps_tend. */
void commons_tend(void);

#endif
