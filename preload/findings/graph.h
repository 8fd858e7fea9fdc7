/* Blocks and the pointers between them, to find the root causes of leaks. A root cause is a block that no other leaked
 * block points to, or any member of a ring that nothing outside it points to. Every other block hangs from one. */
#ifndef PRELOAD_FINDINGS_GRAPH_H
#define PRELOAD_FINDINGS_GRAPH_H

#include "preload/findings/table.h"

#define NO_NODE UINT32_MAX
/* Of a node that is no leak. */
#define NODE_REACHABLE (UINT32_MAX - 1)

struct node {
    struct range cell;
    float bytes, weight; /* as it was asked for, and the number of blocks that it stands for */
    uint32_t account;
    uint32_t root;       /* the node that it hangs from, which may be itself */
    uint32_t first_link; /* plus one */
    uint32_t next;       /* in the list of nodes whose links are still to be followed */
    bool snug;           /* the end of its cell is the end of its block, and so leads to it too */
};

struct graph {
    struct table nodes, links;
    bool incomplete; /* a node or a link has been dropped for want of memory */
};

static inline struct node *graph_node(const struct graph *graph, size_t index)
{
    return TABLE_ITEMS(struct node, graph->nodes) + index;
}

void graph_clear(struct graph *graph);
/* In address order, and before any link. */
void graph_add(struct graph *graph, struct range cell, size_t bytes, float weight, uint32_t account);
/* Of the node that was added last. */
void graph_note_snug(struct graph *graph);
uint32_t graph_find(const struct graph *graph, uintptr_t address);

/* `from` may be NO_NODE, for a pointer that is itself reachable. All links must be added before any such one. */
void graph_link(struct graph *graph, uint32_t from, uintptr_t address);
/* Links from the nodes that lie at `origin` by the pointers in a copy of them, which are looked for every `step` bytes.
 */
void graph_link_copy(struct graph *graph, struct range copy, uintptr_t origin, size_t step);
/* The same for a copy of roots. */
void graph_reach_from_copy(struct graph *graph, struct range copy);

/* Sets `root` in every node that has not been reached. The links are of no use afterwards. */
void graph_find_roots(struct graph *graph);

#endif
