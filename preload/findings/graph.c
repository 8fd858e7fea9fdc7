#include "preload/findings/graph.h"

#include "core/os/filter.h"

struct link {
    uint32_t to, next; /* the second is plus one */
};

static struct link *link_at(const struct graph *graph, uint32_t number)
{
    return TABLE_ITEMS(struct link, graph->links) + number - 1;
}

void graph_clear(struct graph *graph)
{
    table_clear(&graph->nodes);
    table_clear(&graph->links);
    graph->incomplete = false;
}

void graph_add(struct graph *graph, struct range cell, size_t bytes, float weight, uint32_t account)
{
    struct node *node = table_add(&graph->nodes, 1, sizeof *node);
    if (node)
        *node = (struct node){cell, (float)bytes, weight, account, .root = NO_NODE};
    graph->incomplete |= !node;
}

void graph_note_snug(struct graph *graph)
{
    if (!graph->incomplete)
        graph_node(graph, graph->nodes.count - 1)->snug = true;
}

/* The first node that ends beyond the address. */
static size_t first_beyond(const struct graph *graph, uintptr_t address)
{
    size_t low = 0, high = graph->nodes.count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (graph_node(graph, middle)->cell.end <= address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* With the end of the last node. */
static struct range extent_of(const struct graph *graph)
{
    const size_t count = graph->nodes.count;
    return count ? (struct range){graph_node(graph, 0)->cell.start, graph_node(graph, count - 1)->cell.end + 1}
                 : (struct range){0, 0};
}

uint32_t graph_find(const struct graph *graph, uintptr_t address)
{
    if (!range_has(extent_of(graph), address))
        return NO_NODE;
    const size_t index = first_beyond(graph, address);
    return index < graph->nodes.count && range_has(graph_node(graph, index)->cell, address) ? (uint32_t)index : NO_NODE;
}

/* Gives `root` to a node and to all that it leads to, as far as they have none. */
static void claim(struct graph *graph, uint32_t first, uint32_t root)
{
    if (graph_node(graph, first)->root != NO_NODE)
        return;
    graph_node(graph, first)->root = root;
    graph_node(graph, first)->next = NO_NODE;
    for (uint32_t waiting = first; waiting != NO_NODE;) {
        const struct node *node = graph_node(graph, waiting);
        waiting = node->next;
        for (uint32_t number = node->first_link; number;) {
            const struct link link = *link_at(graph, number);
            struct node *target = graph_node(graph, link.to);
            number = link.next;
            if (target->root != NO_NODE)
                continue;
            target->root = root;
            target->next = waiting;
            waiting = link.to;
        }
    }
}

static void link_nodes(struct graph *graph, uint32_t from, uint32_t to)
{
    if (to == NO_NODE || to == from)
        return;
    if (from == NO_NODE) {
        claim(graph, to, NODE_REACHABLE);
        return;
    }
    struct link *link = table_add(&graph->links, 1, sizeof *link);
    graph->incomplete |= !link;
    if (!link)
        return;
    *link = (struct link){to, graph_node(graph, from)->first_link};
    graph_node(graph, from)->first_link = (uint32_t)graph->links.count;
}

void graph_link(struct graph *graph, uint32_t from, uintptr_t address)
{
    if (!range_has(extent_of(graph), address))
        return;
    const size_t index = first_beyond(graph, address);
    if (index < graph->nodes.count && range_has(graph_node(graph, index)->cell, address))
        link_nodes(graph, from, (uint32_t)index);
    if (index && graph_node(graph, index - 1)->snug && graph_node(graph, index - 1)->cell.end == address)
        link_nodes(graph, from, (uint32_t)index - 1);
}

static void link_bytes(struct graph *graph, uint32_t from, struct range bytes, size_t step)
{
    const struct range extent = extent_of(graph);
    for (uintptr_t at = bytes.start; at + ADDRESS_BYTES <= bytes.end; at += step)
        if (range_has(extent, filter_read_address(at)))
            graph_link(graph, from, filter_read_address(at));
}

void graph_link_copy(struct graph *graph, struct range copy, uintptr_t origin, size_t step)
{
    const struct range copied = range_of(origin, range_bytes(copy));
    for (size_t index = first_beyond(graph, origin);
         index < graph->nodes.count && graph_node(graph, index)->cell.start < copied.end; index++) {
        struct range part = range_clip(graph_node(graph, index)->cell, copied);
        part.start = align_up(part.start, step);
        link_bytes(graph, (uint32_t)index, range_of(copy.start + (part.start - origin), range_bytes(part)), step);
    }
}

void graph_reach_from_copy(struct graph *graph, struct range copy)
{
    link_bytes(graph, NO_NODE, copy, 1);
}

static void reverse_links(struct graph *graph)
{
    const uint32_t count = (uint32_t)graph->nodes.count;
    for (uint32_t index = 0; index < count; index++)
        graph_node(graph, index)->next = 0;
    for (uint32_t index = 0; index < count; index++)
        for (uint32_t number = graph_node(graph, index)->first_link, rest; number; number = rest) {
            struct link *link = link_at(graph, number);
            struct node *target = graph_node(graph, link->to);
            rest = link->next;
            *link = (struct link){index, target->next};
            target->next = number;
        }
    for (uint32_t index = 0; index < count; index++)
        graph_node(graph, index)->first_link = graph_node(graph, index)->next;
}

/* With the links reversed. Whatever leads to a root cause is in a ring with it. */
static void promote_ring(struct graph *graph, uint32_t root)
{
    graph_node(graph, root)->next = NO_NODE;
    for (uint32_t waiting = root; waiting != NO_NODE;) {
        const struct node *node = graph_node(graph, waiting);
        waiting = node->next;
        for (uint32_t number = node->first_link; number; number = link_at(graph, number)->next) {
            const uint32_t member = link_at(graph, number)->to;
            if (graph_node(graph, member)->root == member || graph_node(graph, member)->root == NODE_REACHABLE)
                continue;
            graph_node(graph, member)->root = member;
            graph_node(graph, member)->next = waiting;
            waiting = member;
        }
    }
}

/* After a pass in address order, no claimant can be reached from an earlier one. So when they claim again in reverse,
 * those that are still unclaimed at their turn cannot be reached from any other. */
void graph_find_roots(struct graph *graph)
{
    const uint32_t count = (uint32_t)graph->nodes.count;
    for (uint32_t index = 0; index < count; index++)
        claim(graph, index, index);
    for (uint32_t index = 0; index < count; index++) {
        struct node *node = graph_node(graph, index);
        node->next = node->root == index;
        node->root = node->root == NODE_REACHABLE ? NODE_REACHABLE : NO_NODE;
    }
    /* Only a node that has been claimed has lost the note in `next`. */
    for (uint32_t index = count; index-- > 0;)
        if (graph_node(graph, index)->next)
            claim(graph, index, index);
    reverse_links(graph);
    for (uint32_t index = 0; index < count; index++)
        if (graph_node(graph, index)->root == index)
            promote_ring(graph, index);
}
