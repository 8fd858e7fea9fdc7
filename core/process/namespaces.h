/* Blocks that cross between the program and a namespace that it has opened with dlmopen.
 *
 * Such a namespace has its own libc, whose calls no shim sees. So it keeps that libc's malloc, whose memory is a root
 * and is never reclaimed. Only the functions that take a block are changed, on both sides, to hand it to its owner. */
#ifndef CORE_PROCESS_NAMESPACES_H
#define CORE_PROCESS_NAMESPACES_H

#include "core/base/base.h"

/* The program is about to call dlmopen. */
void namespaces_expect(void);
/* The program is about to look a name up with this handle. Until it has, it can give the namespace no block. */
void namespaces_prepare(void *handle);

/* Might a block that is none of ours be a namespace's? */
bool namespaces_have_blocks(void);
/* Such a block does not say whose it is, so it stays allocated unless only one libc can have made it. */
void namespaces_free(void *block);

#endif
