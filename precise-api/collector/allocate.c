#include "precise-api/collector/allocate.h"

#include "core/base/settings.h"
#include "core/os/limits.h"
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/heap/draft.h"

#include <malloc.h>
#include <string.h>

/* Bounds the time that one allocation spends zeroing and faulting, and what it zeroes is still in the cache when used.
 */
#define RUN_BYTES (4 * KIB)
/* Telling the pacer is a fence, which waits for the zeroing to reach the cache. */
#define CHARGED_BYTES (15 * KIB)

static bool grant(struct mutator *mutator, rtgc_run_ *run, struct slab *slab, size_t index)
{
    const size_t first = slab_find(slab, index, CELL_FREE);
    if (first == slab->cells)
        return false;
    const size_t most = max_of(divide_by_cell(RUN_BYTES, slab->reciprocal).quotient, 1);
    const size_t count = slab_count_free(slab, first, most);
    const struct range cells = range_of(slab->start + first * slab->cell_bytes, count * slab->cell_bytes);
    memset((void *)cells.start, 0, range_bytes(cells));
    /* A tracer that finds a cell allocated must find it zeroed. */
    atomic_thread_fence(memory_order_release);
    memset((void *)&slab->states[first], atomic_load(&slabs.black), count);
    *run = (rtgc_run_){cells.start, cells.end};
    mutator->uncharged += range_bytes(cells);
    /* The next run is likely to follow this one, and as long. */
    for (uintptr_t line = cells.end; line < cells.end + min_of(range_bytes(cells), RUN_BYTES); line += CACHE_LINE)
        __builtin_prefetch((const void *)line, 0, 2);
    return true;
}

static bool refill(struct mutator *mutator, struct bin *bin)
{
    rtgc_run_ *run = &mutator->runs[bin->run];
    if (run->end) {
        const struct object last = object_known_at(run->end - 1);
        if (grant(mutator, run, last.slab, last.index + 1))
            return true;
        let_go_of_run(run);
    }
    struct slab *slab = slab_pop(&bin->partial);
    if (!slab)
        slab = shortage_create_slab(mutator->has_waited,
                                    (struct slab_request){bin->kind, bin, bin->cell_bytes, bin->slab_bytes, bin->shape,
                                                          mutator == &collector_mutator});
    return slab && grant(mutator, run, slab, 0);
}

static uintptr_t take_large(struct mutator *mutator, const struct kind *kind, size_t bytes)
{
    const size_t cell_bytes = align_up(bytes, sizeof(uintptr_t));
    struct slab *slab = shortage_create_slab(
        mutator->has_waited, (struct slab_request){kind, NULL, cell_bytes, align_up(bytes, BLOCK_BYTES),
                                                   kind_shape(kind, cell_bytes), mutator == &collector_mutator});
    if (!slab)
        return 0;
    const uintptr_t cell = slab->start;
    atomic_store(&slab->states[0], atomic_load(&slabs.black));
    atomic_store_explicit(&slab->held, false, memory_order_release);
    mutator->uncharged += bytes;
    return cell;
}

/* Either a cell of `bin`, or, with no bin, a large one. */
struct cell_request {
    struct bin *bin;
    const struct kind *kind;
    size_t bytes;
};

static struct cell_request request_for(struct bin *bin)
{
    return (struct cell_request){bin->slab_bytes ? bin : NULL, bin->kind, bin->cell_bytes};
}

static ALWAYS_INLINE uintptr_t take(struct mutator *mutator, struct cell_request request)
{
    if (!request.bin)
        return take_large(mutator, request.kind, request.bytes);
    rtgc_run_ *run = &mutator->runs[request.bin->run];
    if (run->next == run->end && !refill(mutator, request.bin))
        return 0;
    run->next += request.bytes;
    return run->next - request.bytes;
}

static ALWAYS_INLINE uintptr_t try_to_allocate(struct cell_request request)
{
    struct thread *self = thread_enter();
    if (unlikely(!self))
        return 0;
    /* The first handshake of a cycle makes runs black, so it must not come while one is being granted. */
    ragged_defer(self);
    struct mutator *mutator = likely(rtgc_runs_ != no_runs) ? load_relaxed(&self->mutator) : mutator_attach(self);
    const uintptr_t cell = mutator ? take(mutator, request) : 0;
    keep_visible(cell);
    ragged_allow(self);
    if (cell && mutator->uncharged >= CHARGED_BYTES) {
        const size_t granted = mutator->uncharged;
        mutator->uncharged = 0;
        pacing_charge(granted);
    }
    return cell;
}

static uintptr_t collect_and_allocate(struct cell_request request)
{
    const bool could_fit = request.bytes < settings.heap_max && (request.bin || request.bytes <= limits_mappable());
    const struct thread *self = thread_enter();
    struct mutator *mutator = self ? load_relaxed(&self->mutator) : NULL;
    if (!could_fit || !mutator)
        return 0;
    const size_t needed = (request.bin ? request.bin->slab_bytes : request.bytes) + BLOCK_BYTES;
    shortage_reserve(needed);
    uintptr_t cell = 0;
    for (struct shortage shortage = {0}; !cell;) {
        const uint64_t offers = request.bin ? load_relaxed(&request.bin->offers) : 0;
        if (!shortage_make_room(&shortage))
            break;
        mutator->has_waited = shortage.waited;
        cell = try_to_allocate(request);
        /* There was room, and other threads were quicker. */
        if (request.bin && load_relaxed(&request.bin->offers) != offers)
            shortage.attempts = 1;
    }
    mutator->has_waited = false;
    shortage_unreserve(needed);
    return cell;
}

static rtgc_out_of_memory_hook *_Atomic out_of_memory_hook;

rtgc_out_of_memory_hook *rtgc_on_out_of_memory(rtgc_out_of_memory_hook *hook)
{
    return atomic_exchange(&out_of_memory_hook, hook);
}

static bool program_makes_room(size_t bytes)
{
    static __thread bool in_hook;
    rtgc_out_of_memory_hook *const hook = atomic_load(&out_of_memory_hook);
    if (!hook || in_hook)
        return false;
    in_hook = true;
    const bool again = hook(bytes);
    in_hook = false;
    return again;
}

static NO_INLINE uintptr_t allocate_at_limit(struct cell_request request)
{
    uintptr_t cell;
    while (!(cell = collect_and_allocate(request)) && program_makes_room(request.bytes)) {
    }
    return cell;
}

static void *refuse(void)
{
    errno = ENOMEM;
    return NULL;
}

static ALWAYS_INLINE void *allocate(struct cell_request request)
{
    uintptr_t cell = try_to_allocate(request);
    if (unlikely(!cell))
        cell = allocate_at_limit(request);
    return likely(cell) ? (void *)cell : refuse();
}

void *bin_new(struct bin *bin)
{
    if (unlikely(!bin))
        return refuse();
    /* As in rtgc_new. */
    rtgc_run_ *run = &rtgc_runs_[bin->run];
    uintptr_t cell = run->next;
    if (unlikely(cell == run->end))
        return allocate(request_for(bin));
    return rtgc_bump_(run, cell, cell + bin->cell_bytes);
}

/* With the library's heap switched off, objects come from the fallback allocator and are never collected. */
static NO_INLINE void *uncollected(size_t bytes, size_t alignment)
{
    void *object = memalign(max_of(alignment, CELL_ALIGNMENT), bytes);
    return object ? memset(object, 0, bytes) : NULL;
}

void *kind_new(struct kind *kind, size_t bytes)
{
    if (unlikely(!precise_has_started()))
        return uncollected(bytes, kind->alignment);
    if (likely(bytes < LARGEST_CELL))
        return bin_new(kind_bin(kind, bytes));
    return bytes < HEAP_CAPACITY ? allocate((struct cell_request){NULL, kind, bytes}) : refuse();
}

void *type_new(const rtgc_type *type)
{
    return likely(precise_has_started()) ? bin_new(type_bin(type)) : uncollected(type->size_, type->alignment_);
}

/* The byte to spare makes a pointer to the end of the text or the tail a pointer into the object. */
void *type_new_flex(const rtgc_type *type, size_t extra)
{
    if (extra >= HEAP_CAPACITY)
        return refuse();
    if (unlikely(!precise_has_started()))
        return uncollected(type->size_ + extra, type->alignment_);
    const struct bin *bin = type_bin(type);
    return likely(bin) ? kind_new(bin->kind, type->size_ + extra + 1) : refuse();
}

void *type_new_vector(const rtgc_type *type, size_t length)
{
    if (!(type->flags_ & RTGC_VECTOR_)) {
        errno = EINVAL;
        return NULL;
    }
    const size_t element_bytes = type_element_bytes(type);
    if (length >= HEAP_CAPACITY / element_bytes)
        return refuse();
    return type_new_flex(type, excess(type->tail_ + length * element_bytes, type->size_));
}

void *data_new(size_t bytes)
{
    static struct kind data_kind = {.name = "data"};
    return bytes < HEAP_CAPACITY ? kind_new(&data_kind, bytes + 1) : refuse();
}

uintptr_t collector_new_in(struct bin *bin)
{
    return bin ? take(&collector_mutator, request_for(bin)) : 0;
}

uintptr_t collector_new(struct kind *kind, size_t bytes)
{
    return bytes < LARGEST_CELL ? collector_new_in(kind_bin(kind, bytes)) : take_large(&collector_mutator, kind, bytes);
}
