/* The shim of mremap. That call takes one mapping only, and tracking a part of a mapping makes two of it: until the
 * cycle ends, or for good if both get their first pages meanwhile. So a range that would have been one mapping without
 * us is moved piece by piece. */
#include "core/cycle/backend_fork.h"
#include "core/os/mappings.h"
#include "core/os/proc.h"
#include "core/os/self.h"
#include "core/os/tracking.h"
#include "core/threads/collector_thread.h"
#include "core/trace/guard.h"
#include "preload/shims/kinds.h"

#include <string.h>
#include <sys/mman.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

#define MOST_PIECES 128
/* A size to which no mapping can grow in place. */
#define ABSURD_BYTES USER_SPACE_END

struct remap {
    struct range from;
    size_t bytes;
    int flags;
    uintptr_t target;
};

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
static bool spans_mappings(struct range range)
{
    const long result = move(range, ABSURD_BYTES, 0, 0);
    if (result >= 0)
        move(range_of(range.start, ABSURD_BYTES), range_bytes(range), 0, 0);
    return result == -EFAULT;
}

/* The kernel refuses any other before it has done anything. */
static bool is_well_formed(const struct remap *remap)
{
    const bool moves = remap->flags & (MREMAP_FIXED | MREMAP_DONTUNMAP);
    return range_bytes(kept_part(remap)) && remap->from.start % PAGE_BYTES == 0 &&
           !(remap->flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)) &&
           (moves ? remap->flags & MREMAP_MAYMOVE : remap->bytes > range_bytes(remap->from)) &&
           (!(remap->flags & MREMAP_DONTUNMAP) || remap->bytes == range_bytes(remap->from)) &&
           (!(remap->flags & MREMAP_FIXED) || !ranges_overlap(remap->from, range_of(remap->target, remap->bytes)));
}

/* Not inlined, for the size of its frame. False if the range is not one that we may have split. */
static NO_INLINE bool remap_as_one(const struct remap *remap, long *result)
{
    struct pieces pieces;
    if (!find_pieces(kept_part(remap), &pieces))
        return false;
    *result = remap_pieces(remap, &pieces);
    if (*result < 0)
        *result = shim_fail((int)-*result);
    return true;
}

/* False, with nothing done, for mappings that are several by the program's own doing. */
static bool remap_held_still(const struct shimmed_call *call, const struct remap *remap, long *result)
{
    /* A pause must not stop this thread, since the collector may be waiting for it. */
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    tracking_hold_still();
    const bool single = !tracking_was_used() || !spans_mappings(kept_part(remap));
    if (single)
        *result = call_awake(call);
    const bool done = single || remap_as_one(remap, result);
    tracking_carry_on();
    signal_mask(SIG_SETMASK, mask);
    return done;
}

/* From Linux 6.17 the kernel moves several mappings at once, but gives up half way at one that is tracked. */
static long remap_untracked(const struct shimmed_call *call)
{
    if (this_thread.shared)
        return call_awake(call);
    collector_suspend();
    const long result = call_awake(call);
    collector_resume();
    return result;
}

static long remap_whole(const struct shimmed_call *call, const struct remap *remap)
{
    if (!is_well_formed(remap) || self_is_sandboxed())
        return call_awake(call);
    long result;
    /* With no target of the program's, a refusal leaves everything as it was. */
    if (!(remap->flags & MREMAP_FIXED)) {
        const int saved_errno = errno;
        if ((result = call_awake(call)) != -1 || errno != EFAULT || !tracking_was_used())
            return result;
        errno = saved_errno;
    }
    return remap_held_still(call, remap, &result) ? result : remap_untracked(call);
}

long shim_kind_remaps(const struct shimmed_call *call)
{
    const long *a = call->argument;
    const struct remap remap = {range_of((uintptr_t)a[0], align_up((size_t)a[1], PAGE_BYTES)),
                                align_up((size_t)a[2], PAGE_BYTES), (int)a[3], (uintptr_t)a[4]};
    guard_range(remap.from);
    if (remap.flags & MREMAP_FIXED)
        guard_range(range_of(remap.target, remap.bytes));
    const long result = remap_whole(call, &remap);
    if (result != -1 && fork_backend_excludes(remap.from))
        fork_backend_exclude(range_of((uintptr_t)result, remap.bytes));
    mappings_note_shared();
    return result;
}
