#include "core/trace/remap.h"

#include "core/os/kernel.h"
#include "core/os/mappings.h"
#include "core/os/proc.h"

#include <string.h>
#include <sys/mman.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

#define MOST_PIECES 128
/* A size to which no mapping can grow in place. */
#define ABSURD_BYTES USER_SPACE_END

struct pieces {
    size_t count;
    uintptr_t edges[MOST_PIECES + 1];
};

/* What a mapping that shrinks loses need not be one with the rest. */
static struct range kept_part(const struct remap *remap)
{
    return range_of(remap->from.start, min_of(range_bytes(remap->from), remap->bytes));
}

static bool continues(const struct mapping *first, const struct mapping *next)
{
    return memcmp(first->access, next->access, sizeof first->access) == 0 && first->device == next->device &&
           first->inode == next->inode &&
           (!first->inode || next->offset - first->offset == next->range.start - first->range.start);
}

/* True if the range consists of several mappings that are alike. */
static bool find_pieces(struct range range, struct pieces *pieces)
{
    pieces->count = 0;
    pieces->edges[0] = range.start;
    struct mapping first = {0}, next;
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/maps");
    for (const char *line; pieces->edges[pieces->count] < range.end && (line = proc_next_line(&file));) {
        if (!mapping_parse(line, &next) || next.range.end <= pieces->edges[pieces->count])
            continue;
        if (!pieces->count)
            first = next;
        if (next.range.start > pieces->edges[pieces->count] || !continues(&first, &next) ||
            pieces->count == MOST_PIECES)
            break;
        pieces->edges[++pieces->count] = min_of(next.range.end, range.end);
    }
    proc_close(&file);
    return pieces->count > 1 && pieces->edges[pieces->count] == range.end;
}

static struct range piece_at(const struct pieces *pieces, size_t index)
{
    return (struct range){pieces->edges[index], pieces->edges[index + 1]};
}

static long move(struct range from, size_t bytes, int flags, uintptr_t target)
{
    return kernel_call(SYS_mremap, from.start, range_bytes(from), bytes, flags, target);
}

/* From the last, which takes the growth and so is the one that a limit may refuse. */
static long move_pieces(const struct remap *remap, const struct pieces *pieces, uintptr_t target)
{
    const int flags = MREMAP_MAYMOVE | MREMAP_FIXED;
    const uintptr_t shift = target - remap->from.start;
    size_t growth = excess(remap->bytes, range_bytes(remap->from));
    for (size_t index = pieces->count; index-- > 0; growth = 0) {
        const struct range piece = piece_at(pieces, index);
        const long result = move(piece, range_bytes(piece) + growth, flags | remap->flags, piece.start + shift);
        if (result >= 0)
            continue;
        while (++index < pieces->count) {
            const struct range moved = piece_at(pieces, index);
            move(range_of(moved.start + shift, range_bytes(moved)), range_bytes(moved), flags, moved.start);
        }
        return result;
    }
    if (remap->bytes < range_bytes(remap->from))
        kernel_call(SYS_munmap, kept_part(remap).end, range_bytes(remap->from) - remap->bytes);
    return (long)target;
}

static long remap_pieces(const struct remap *remap, const struct pieces *pieces)
{
    if (remap->flags & MREMAP_FIXED)
        return move_pieces(remap, pieces, remap->target);
    if (!(remap->flags & MREMAP_DONTUNMAP)) {
        const struct range last = piece_at(pieces, pieces->count - 1);
        const long grown = move(last, remap->from.start + remap->bytes - last.start, 0, 0);
        if (grown != -ENOMEM || !(remap->flags & MREMAP_MAYMOVE))
            return grown < 0 ? grown : (long)remap->from.start;
    }
    const long target =
        kernel_call(SYS_mmap, 0, remap->bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    const long result = target < 0 ? target : move_pieces(remap, pieces, (uintptr_t)target);
    if (target >= 0 && result < 0)
        kernel_call(SYS_munmap, target, remap->bytes);
    return result;
}

/* The kernel objects to several mappings before it looks for room to grow. */
bool remap_spans_mappings(const struct remap *remap)
{
    const struct range range = kept_part(remap);
    const long result = move(range, ABSURD_BYTES, 0, 0);
    if (result >= 0)
        move(range_of(range.start, ABSURD_BYTES), range_bytes(range), 0, 0);
    return result == -EFAULT;
}

bool remap_is_well_formed(const struct remap *remap)
{
    const bool moves = remap->flags & (MREMAP_FIXED | MREMAP_DONTUNMAP);
    return range_bytes(kept_part(remap)) && remap->from.start % PAGE_BYTES == 0 &&
           !(remap->flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)) &&
           (moves ? remap->flags & MREMAP_MAYMOVE : remap->bytes > range_bytes(remap->from)) &&
           (!(remap->flags & MREMAP_DONTUNMAP) || remap->bytes == range_bytes(remap->from)) &&
           (!(remap->flags & MREMAP_FIXED) || !ranges_overlap(remap->from, range_of(remap->target, remap->bytes)));
}

bool remap_as_one(const struct remap *remap, long *result)
{
    struct pieces pieces;
    if (!find_pieces(kept_part(remap), &pieces))
        return false;
    *result = remap_pieces(remap, &pieces);
    return true;
}
