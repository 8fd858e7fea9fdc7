/* Reading cells without making their untouched pages resident. Most kernels map a shared page of zeros for such a read,
 * so only a very large cell is worth asking about. Some give it a page of its own, and there any cell of a page or more
 * is. For the collector. */
#ifndef CORE_HEAP_TOUCHED_H
#define CORE_HEAP_TOUCHED_H

#include "core/heap/span.h"

/* Reading the untouched part of a cell this large would at least build page tables. */
#define SPARSE_CELL (16 * MIB)

/* Visits `bytes` less the pages that hold nothing just now, or all of it if the kernel does not say. */
void touched_visit(struct range bytes, struct range_visitor *visitor);

/* Might reading this span's cells make many pages resident? It is a hint, which may be out of date. */
bool span_has_holes(struct span *span);

/* Visits one cell, or several in a row, by touched_visit if that is worth its time. */
void cells_visit(struct range cells, struct range_visitor *visitor);

#endif
