/* Finds what another process can reach, from outside. The process runs on meanwhile, so one trace can miss a pointer
 * that is on the move. */
#ifndef PRELOAD_COMMAND_TARGET_REMOTE_TRACE_H
#define PRELOAD_COMMAND_TARGET_REMOTE_TRACE_H

#include "preload/command/target/remote_heap.h"
#include "preload/findings/graph.h"

/* Makes a node of each malloc block, with its site for an account, and marks the reachable ones. False if it cannot. */
bool remote_trace(const struct peek *peek, const struct remote_heap *remote, struct graph *graph);

#endif
