#include "precise-api/allocate.h"

#include "core/base/settings.h"
#include "core/os/limits.h"
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/cycle.h"
#include "precise-api/pacing.h"

#include <malloc.h>
#include <string.h>

/* Bounds the time that one allocation spends zeroing and faulting, and what it zeroes is still in the cache when used.
 */
#define RUN_BYTES (4 * KIB)
/* Telling the pacer is a fence, which waits for the zeroing to reach the cache. */
#define BOOKED_BYTES (15 * KIB)

/* Never written: every run in it is empty. */
static rtgc_run_ no_runs[MAX_BINS];
__thread rtgc_run_ *rtgc_runs_ = no_runs;

static struct store mutators;
static struct mutator collector;
/* What threads that wait at the heap limit need. Without it the running ones would take all that each cycle frees. */
static _Atomic size_t reserved;

void allocate_init(void)
{
    region_open(&mutators.region, 8 * GIB);
}

static void let_go_of_run(rtgc_run_ *run)
{
    struct slab *slab = run->end ? slab_at(run->end - 1) : NULL;
    if (!slab)
        return;
    *run = (rtgc_run_){0, 0};
    /* Release: the sweep may then take the states to be its own. */
    atomic_store_explicit(&slab->held, false, memory_order_release);
}

static void let_go_of_runs(struct mutator *mutator)
{
    FOR_EACH_BIN(bin)
        let_go_of_run(&mutator->runs[bin->run]);
}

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
    mutator->unbooked += range_bytes(cells);
    /* The next run is likely to follow this one, and as long. */
    for (uintptr_t line = cells.end; line < cells.end + min_of(range_bytes(cells), RUN_BYTES); line += CACHE_LINE)
        __builtin_prefetch((const void *)line, 0, 2);
    return true;
}

void allocate_reserve(size_t bytes)
{
    atomic_fetch_add(&reserved, bytes);
}

void allocate_unreserve(size_t bytes)
{
    atomic_fetch_sub(&reserved, bytes);
}

bool allocate_has_waiters(void)
{
    return load_relaxed(&reserved);
}

struct slab *allocate_slab(bool has_waited, struct slab_request request)
{
    const size_t spoken_for = has_waited || request.from_reserve ? 0 : load_relaxed(&reserved);
    return spoken_for && heap_footprint() + request.bytes + spoken_for > heap_limit() ? NULL : slab_create(request);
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
        slab =
            allocate_slab(mutator->has_waited, (struct slab_request){bin->kind, bin, bin->cell_bytes, bin->slab_bytes,
                                                                     bin->shape, mutator == &collector});
    return slab && grant(mutator, run, slab, 0);
}

static uintptr_t take_large(struct mutator *mutator, const struct kind *kind, size_t bytes)
{
    const size_t cell_bytes = align_up(bytes, sizeof(uintptr_t));
    struct slab *slab =
        allocate_slab(mutator->has_waited, (struct slab_request){kind, NULL, cell_bytes, align_up(bytes, BLOCK_BYTES),
                                                                 kind_shape(kind, cell_bytes), mutator == &collector});
    if (!slab)
        return 0;
    const uintptr_t cell = slab->start;
    atomic_store(&slab->states[0], atomic_load(&slabs.black));
    atomic_store_explicit(&slab->held, false, memory_order_release);
    mutator->unbooked += bytes;
    return cell;
}

/* Either a cell of `bin`, or, with no bin, a large one. */
struct order {
    struct bin *bin;
    const struct kind *kind;
    size_t bytes;
};

static struct order order_from(struct bin *bin)
{
    return (struct order){bin->slab_bytes ? bin : NULL, bin->kind, bin->cell_bytes};
}

static ALWAYS_INLINE uintptr_t take(struct mutator *mutator, struct order order)
{
    if (!order.bin)
        return take_large(mutator, order.kind, order.bytes);
    rtgc_run_ *run = &mutator->runs[order.bin->run];
    if (run->next == run->end && !refill(mutator, order.bin))
        return 0;
    run->next += order.bytes;
    return run->next - order.bytes;
}

static NO_INLINE struct mutator *attach(struct thread *self)
{
    struct mutator *mutator = load_relaxed(&self->mutator);
    if (!mutator && !(mutator = store_take(&mutators, sizeof *mutator)))
        return NULL;
    /* What an earlier thread left of its runs may have been swept since. */
    FOR_EACH_BIN(bin)
        if (mutator->runs[bin->run].end)
            mutator->runs[bin->run].next = mutator->runs[bin->run].end;
    atomic_store(&self->mutator, mutator);
    atomic_store(&self->allocates, true);
    rtgc_runs_ = mutator->runs;
    return mutator;
}

static ALWAYS_INLINE uintptr_t try_to_allocate(struct order order)
{
    struct thread *self = thread_enter();
    if (unlikely(!self))
        return 0;
    /* The first handshake of a cycle makes runs black, so it must not come while one is being granted. */
    ragged_defer(self);
    struct mutator *mutator = likely(rtgc_runs_ != no_runs) ? load_relaxed(&self->mutator) : attach(self);
    const uintptr_t cell = mutator ? take(mutator, order) : 0;
    keep_visible(cell);
    ragged_allow(self);
    if (cell && mutator->unbooked >= BOOKED_BYTES) {
        const size_t granted = mutator->unbooked;
        mutator->unbooked = 0;
        pacing_charge(granted);
    }
    return cell;
}

static NO_INLINE uintptr_t allocate_at_limit(struct order order)
{
    const bool could_fit = order.bytes < settings.heap_max && (order.bin || order.bytes <= limits_mappable());
    const struct thread *self = thread_enter();
    struct mutator *mutator = self ? load_relaxed(&self->mutator) : NULL;
    if (!could_fit || !mutator)
        return 0;
    const size_t needed = (order.bin ? order.bin->slab_bytes : order.bytes) + BLOCK_BYTES;
    allocate_reserve(needed);
    uintptr_t cell = 0;
    for (struct shortage shortage = {0}; !cell;) {
        const uint64_t offers = order.bin ? load_relaxed(&order.bin->offers) : 0;
        if (!cycle_make_room(&shortage))
            break;
        mutator->has_waited = shortage.waited;
        cell = try_to_allocate(order);
        /* There was room, and other threads were quicker. */
        if (order.bin && load_relaxed(&order.bin->offers) != offers)
            shortage.attempts = 1;
    }
    mutator->has_waited = false;
    allocate_unreserve(needed);
    return cell;
}

void allocate_after_fork(void)
{
    store_relaxed(&reserved, 0);
}

static void *refuse(void)
{
    errno = ENOMEM;
    return NULL;
}

static ALWAYS_INLINE void *allocate(struct order order)
{
    uintptr_t cell = try_to_allocate(order);
    if (unlikely(!cell))
        cell = allocate_at_limit(order);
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
        return allocate(order_from(bin));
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
    if (unlikely(!precise_start()))
        return uncollected(bytes, kind->alignment);
    if (likely(bytes < LARGEST_CELL))
        return bin_new(kind_bin(kind, bytes));
    return bytes < HEAP_CAPACITY ? allocate((struct order){NULL, kind, bytes}) : refuse();
}

void *rtgc_new_slow_(const rtgc_type *type)
{
    struct bin *bin = type_bin(type);
    return likely(bin) || precise_start() ? bin_new(bin) : uncollected(type->size_, type->alignment_);
}

/* The byte to spare makes a pointer to the end of the text a pointer into the object. */
void *rtgc_new_flex(const rtgc_type *type, size_t extra)
{
    const struct bin *bin = extra < HEAP_CAPACITY ? type_bin(type) : NULL;
    if (likely(bin))
        return kind_new(bin->kind, type->size_ + extra + !bin->kind->has_tail);
    return extra < HEAP_CAPACITY && !precise_start() ? uncollected(type->size_ + extra, type->alignment_) : refuse();
}

void *rtgc_new_data(size_t bytes)
{
    static struct kind data_kind = {.name = "data"};
    return bytes < HEAP_CAPACITY ? kind_new(&data_kind, bytes + 1) : refuse();
}

char *rtgc_strdup(const char *text)
{
    const size_t length = strlen(text);
    char *copy = rtgc_new_data(length + 1);
    if (copy)
        memcpy(copy, text, length + 1);
    return copy;
}

void allocate_let_go(void)
{
    if (rtgc_runs_ == no_runs)
        return;
    struct thread *self = thread_enter();
    ragged_defer(self);
    let_go_of_runs(load_relaxed(&self->mutator));
    ragged_allow(self);
}

uintptr_t collector_new_in(struct bin *bin)
{
    return bin ? take(&collector, order_from(bin)) : 0;
}

uintptr_t collector_new(struct kind *kind, size_t bytes)
{
    return bytes < LARGEST_CELL ? collector_new_in(kind_bin(kind, bytes)) : take_large(&collector, kind, bytes);
}

void collector_let_go(void)
{
    let_go_of_runs(&collector);
    FOR_EACH_THREAD(thread) {
        struct mutator *mutator = atomic_load(&thread->mutator);
        enum thread_kind vacant = THREAD_VACANT;
        if (mutator && atomic_compare_exchange_strong(&thread->kind, &vacant, THREAD_PREPARING)) {
            let_go_of_runs(mutator);
            atomic_store(&thread->kind, THREAD_VACANT);
        }
    }
}
