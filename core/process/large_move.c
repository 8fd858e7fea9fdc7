#include "core/process/large_move.h"

#include "core/base/settings.h"
#include "core/heap/zeros.h"
#include "core/os/kernel.h"
#include "core/os/self.h"
#include "core/os/tracking.h"
#include "core/signals/our_signal.h"

#include <string.h>
#include <sys/mman.h>

/* From the headers of Linux 5.4 and 5.7. */
#define ADVICE_COLD 20
#define REMAP_KEEPING_SOURCE 4

/* A smaller block is quicker to copy than its old pages are to fault in again. */
#define SMALLEST_MOVED (4 * MIB)
/* The thread's signals wait for each piece. */
#define LARGEST_PIECE (64 * MIB)
/* Each piece becomes a mapping of its own, of which a process may have some 65,000. So none is smaller than this, or
 * than this part of the heap. */
#define SMALLEST_PIECE MIB
#define MOST_PIECES 8192

enum outcome { MOVED, SEVERAL_MAPPINGS, REFUSED };

/* Moving from a locked mapping would unlock all of it, and the advice is refused for one. */
static bool is_unlocked(uintptr_t page)
{
    return kernel_call(SYS_madvise, page, PAGE_BYTES, ADVICE_COLD) == 0;
}

/* In two steps. Some kernels unmap the target before they look at the source, and a refusal would then leave a hole in
 * the heap. */
static enum outcome remap(struct range from, uintptr_t to)
{
    const size_t bytes = range_bytes(from);
    const long between = kernel_call(SYS_mremap, from.start, bytes, bytes, MREMAP_MAYMOVE | REMAP_KEEPING_SOURCE, 0);
    if (between < 0)
        return between == -EFAULT ? SEVERAL_MAPPINGS : REFUSED;
    if (kernel_call(SYS_mremap, between, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, to) < 0) {
        os_replace(range_of(to, bytes));
        memcpy((void *)to, (const void *)between, bytes);
        os_deallocate((void *)between, bytes);
    }
    return MOVED;
}

/* No pause may find the pages between the two steps, or hold a thread that the collector is waiting for. */
static enum outcome move_piece(struct range from, uintptr_t to)
{
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    enum outcome outcome = REFUSED;
    if (tracking_hold_off()) {
        if (is_unlocked(from.start) && is_unlocked(to))
            outcome = remap(from, to);
        tracking_carry_on();
    }
    signal_mask(SIG_SETMASK, mask);
    return outcome;
}

/* Moves as much of the front of `from` as one call can, and returns the amount. */
static size_t move_front(struct range from, uintptr_t to)
{
    const size_t least = max_of(SMALLEST_PIECE, load_relaxed(&heap.size) / MOST_PIECES);
    for (size_t bytes = min_of(range_bytes(from), LARGEST_PIECE); bytes >= least;
         bytes = align_down(bytes / 2, BLOCK_BYTES)) {
        const enum outcome outcome = move_piece(range_of(from.start, bytes), to);
        if (outcome != SEVERAL_MAPPINGS)
            return outcome == MOVED ? bytes : 0;
    }
    return 0;
}

bool large_move(struct span *from, struct span *to)
{
    const struct range source = span_blocks(from), target = span_blocks(to);
    if (range_bytes(source) < SMALLEST_MOVED || heap_is_guarded(source) ||
        (to->pages == SPAN_PAGES_RECYCLED && range_bytes(source) <= LARGEST_RECYCLED))
        return false;
    /* The mapping of a witness must stay as it is. */
    const bool may_remap = !self_has_own_filter() && !(load_relaxed(&from->key) & SPAN_WATCHED);
    for (size_t done = 0, bytes; done < range_bytes(source); done += bytes) {
        const struct range rest = {source.start + done, source.end};
        if (may_remap && (bytes = move_front(rest, target.start + done)))
            continue;
        bytes = min_of(range_bytes(rest), SMALLEST_PIECE);
        if (to->pages == SPAN_PAGES_CLEAR || os_discard(range_of(target.start + done, bytes)))
            copy_sparingly(range_of(rest.start, bytes), target.start + done);
        else
            memcpy((void *)(target.start + done), (const void *)rest.start, bytes);
        os_discard(range_of(rest.start, bytes));
    }
    /* A marker may have brought pages back meanwhile. Under safe free the program may yet do so. */
    if (settings.free != FREE_SAFE && os_discard(source))
        heap_note_empty(source);
    keep_visible(source.start);
    keep_visible(target.start);
    return true;
}
