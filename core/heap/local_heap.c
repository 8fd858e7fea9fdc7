#include "core/heap/local_heap.h"

#include "core/os/pages.h"

/* These bound the time that one allocation spends on other spans and other heaps. */
#define MAIL_PER_REFILL 32
#define VISITS_PER_REFILL 4
/* In new spans. */
#define LONGEST_REST 7
/* A page of cells up to this size is touched if any of them is. */
#define LARGEST_DENSE_CELL (2 * KIB)
/* Spans of larger cells that are taken to be dense after one that was seen to be. */
#define TRUSTED_SPANS 15

static const struct cell_bits no_cells;

#define NO_CURSOR                                                                  \
    {                                                                              \
        .word = (struct cell_bits *)&no_cells, .at = (struct cell_bits *)&no_cells \
    }

const struct local_heap no_local_heap = {.cursors = {[0 ... SMALL_CLASSES - 1] = NO_CURSOR}};

static struct {
    struct local_heap *_Atomic newest;
    struct local_heap *_Atomic next_to_visit;
    _Atomic size_t unclaimed;
} all[SPACE_COUNT];

static void set_busy(struct local_heap *local, bool busy)
{
    atomic_signal_fence(memory_order_seq_cst);
    store_relaxed(&local->busy, busy);
    atomic_signal_fence(memory_order_seq_cst);
}

static int32_t worthwhile_cells(const struct span *span)
{
    return (int32_t)(span->cells + 7) / 8;
}

static void ring_add(struct span **ring, struct span *span)
{
    if (*ring) {
        span->next = *ring;
        span->previous = (*ring)->previous;
        span->previous->next = span->next->previous = span;
    } else {
        *ring = span->next = span->previous = span;
    }
}

static void ring_remove(struct span **ring, struct span *span)
{
    span->previous->next = span->next;
    span->next->previous = span->previous;
    if (*ring == span)
        *ring = span->next == span ? NULL : span->next;
}

static void blacken(struct cell_bits *word)
{
    const uint64_t cells = load_relaxed(&word->returned) | load_relaxed(&word->free);
    if (cells & ~load_relaxed(&word->fresh))
        atomic_fetch_or(&word->fresh, cells);
}

void cursor_blacken(const struct cursor *cursor)
{
    if (space_tracing(cursor->span->space) != TRACE_ROOT)
        blacken(cursor->at);
}

/* Called after the cursor is set. A closing pause before the test has raised the flag; one after it sees the cursor. */
static void blacken_if_sweeping(const struct cursor *cursor)
{
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(load_relaxed(&heap.blacken)))
        cursor_blacken(cursor);
    atomic_signal_fence(memory_order_seq_cst);
}

uintptr_t cursor_announce(const struct cursor *cursor)
{
    const uint64_t free = load_relaxed(&cursor->at->free);
    const uintptr_t cell = cursor->first_cell + lowest_bit(free) * cursor->cell_bytes;
    /* A closing pause before the test has raised the flag; one after it finds the address and marks the cell. */
    keep_visible(cell);
    if (load_relaxed(&heap.blacken))
        atomic_fetch_or(&cursor->at->fresh, free & -free);
    return cell;
}

/* Moves returned cells to `free`, and counts the free ones. */
static int32_t gather(struct span *span)
{
    unsigned count = 0;
    for (struct cell_bits *word = span->bits; word < span->bits + span->words; word++) {
        /* Acquire: the thread that returned a cell is done with its contents. */
        const uint64_t returned = atomic_load_explicit(&word->returned, memory_order_acquire);
        if (returned) {
            store_relaxed(&word->free, load_relaxed(&word->free) | returned);
            atomic_fetch_and(&word->returned, ~returned);
        }
        count += count_bits(load_relaxed(&word->free));
    }
    return (int32_t)count;
}

static void book(struct local_heap *local, struct span *span, int32_t free)
{
    const int32_t swept = load_relaxed(&span->swept) ? atomic_exchange(&span->swept, 0) : 0;
    const int64_t bytes = (int64_t)(span->booked_free + swept - free) * (int64_t)load_relaxed(&span->cell_bytes);
    span->booked_free = (int16_t)free;
    if (bytes) {
        space_book(span->space, bytes);
        local->growth = bytes > 0 ? local->growth + (size_t)bytes : excess(local->growth, (size_t)-bytes);
    }
}

/* False while the span is being trimmed. */
static bool take_lease(struct span *span)
{
    for (enum span_lease lease = LEASE_RECENT; !atomic_compare_exchange_weak(&span->lease, &lease, LEASE_OWNER);)
        if (lease == LEASE_TRIMMER)
            return false;
    return true;
}

static void stir(void)
{
    if (!load_relaxed(&spans.stirred))
        store_relaxed(&spans.stirred, true);
}

/* Puts a span that has no cursor in the state that its free cells call for. */
static void settle(struct local_heap *local, struct span *span)
{
    const int32_t free = gather(span);
    const bool listed = load_relaxed(&span->state) == SPAN_PARTIAL;
    book(local, span, free);
    const bool leased = load_relaxed(&span->lease) == LEASE_OWNER;
    if (free == (int32_t)span->cells && (leased || take_lease(span))) {
        if (listed)
            ring_remove(&local->partial[span->class], span);
        tags_note_empty_span(span);
        span_destroy(span);
        return;
    }
    if (leased) {
        span->pages = SPAN_PAGES_MIXED;
        store_relaxed(&span->trimmed_pages, 0);
        /* Release: the trimmer must not find a cell free that has been taken. */
        atomic_store_explicit(&span->lease, LEASE_RECENT, memory_order_release);
    }
    if (free >= worthwhile_cells(span)) {
        if (!listed)
            ring_add(&local->partial[span->class], span);
        stir();
        store_relaxed(&span->state, SPAN_PARTIAL);
        span->countdown = (int32_t)span->cells - free;
    } else {
        store_relaxed(&span->state, SPAN_FULL);
        span->countdown = worthwhile_cells(span) - free;
    }
}

void local_heap_reconsider(struct local_heap *local, struct span *span)
{
    if (load_relaxed(&span->state) == SPAN_CURRENT) {
        span->pages = SPAN_PAGES_MIXED;
        span->countdown = COUNTDOWN_START;
        return;
    }
    set_busy(local, true);
    settle(local, span);
    set_busy(local, false);
}

static void cursor_aim(struct cursor *cursor, size_t word)
{
    struct tag_word *tags = span_tags(cursor->span, word);
    cursor->at = &cursor->span->bits[word];
    cursor->word = tags ? (struct cell_bits *)&no_cells : cursor->at;
    cursor->sites = tags ? tags->sites : NULL;
}

static void choose_tagging(struct cursor *cursor)
{
    struct span *span = cursor->span;
    const bool useful = space_is_malloc(span->space) && tags_are_on();
    if (useful && tags_class_is_wanted(span->class))
        cursor->tags_owed = UINT16_MAX;
    if (!useful || (!cursor->tags_owed && cursor->batch <= 0) || !tags_attach(span))
        tags_drop(span);
}

void cursor_next_batch(struct cursor *cursor, size_t allocations)
{
    choose_tagging(cursor);
    cursor->batch = span_tags(cursor->span, 0) ? (int32_t)allocations : 0;
    cursor->tags_owed = (uint32_t)excess(cursor->tags_owed, allocations);
    cursor_aim(cursor, (size_t)(cursor->at - cursor->span->bits));
}

static bool cursor_seek(struct cursor *cursor, size_t first_word)
{
    struct span *span = cursor->span;
    for (size_t word = first_word; word < span->words; word++)
        if (load_relaxed(&span->bits[word].free)) {
            cursor_aim(cursor, word);
            cursor->first_cell = load_relaxed(&span->start) + word * 64 * cursor->cell_bytes;
            blacken_if_sweeping(cursor);
            return true;
        }
    return false;
}

static bool cursor_rewind(struct cursor *cursor)
{
    cursor->span->countdown = COUNTDOWN_START;
    return cursor_seek(cursor, 0);
}

bool cursor_advance(struct cursor *cursor)
{
    struct span *span = cursor->span;
    if (!span)
        return false;
    /* Cells that were used before come first: they are in the cache, and their pages are resident. */
    if (span->countdown <= cursor->rewind_at) {
        span->pages = SPAN_PAGES_MIXED;
        if (cursor_rewind(cursor))
            return true;
    }
    return cursor_seek(cursor, (size_t)(cursor->at - span->bits) + 1);
}

static void cursor_retire(struct local_heap *local, unsigned class)
{
    struct span *span = local->cursors[class].span;
    /* Field by field: a pause may fall in between, and must never find `at` cleared. */
    local->cursors[class].sites = NULL;
    local->cursors[class].word = local->cursors[class].at = (struct cell_bits *)&no_cells;
    local->cursors[class].span = NULL;
    if (span)
        settle(local, span);
}

static void cursor_install(struct local_heap *local, struct span *span)
{
    struct cursor *cursor = &local->cursors[span->class];
    local->active[span->class / 64] |= (uint64_t)1 << (span->class % 64);
    store_relaxed(&span->state, SPAN_CURRENT);
    book(local, span, 0);
    cursor->span = span;
    cursor->cell_bytes = load_relaxed(&span->cell_bytes);
    cursor->rewind_at = COUNTDOWN_START - worthwhile_cells(span);
    choose_tagging(cursor);
    cursor_rewind(cursor);
}

void span_notify_owner(struct span *span)
{
    /* The caller's change to `returned` was a full barrier, as is read_mail's clearing of the flag. */
    if (atomic_load(&span->in_inbox) || atomic_exchange(&span->in_inbox, true))
        return;
    stir();
    struct local_heap *owner = span_owner(span);
    span->next_in_inbox = load_relaxed(&owner->inbox);
    while (!atomic_compare_exchange_weak(&owner->inbox, &span->next_in_inbox, span)) {
    }
}

/* A span may have been destroyed or have changed hands since it was posted. A current one is gathered on retiring. */
static void read_mail(struct local_heap *local, size_t most)
{
    for (size_t count = 0; count < most && local_heap_has_mail(local); count++) {
        struct span *span = local->backlog ? local->backlog : atomic_exchange(&local->inbox, NULL);
        local->backlog = span->next_in_inbox;
        atomic_store(&span->in_inbox, false);
        const enum span_state state = atomic_load(&span->state);
        if (state == SPAN_POOLED)
            continue;
        if (span_owner(span) != local)
            span_notify_owner(span);
        else if (state != SPAN_CURRENT)
            settle(local, span);
    }
}

void local_heap_read_mail(struct local_heap *local, size_t more)
{
    set_busy(local, true);
    read_mail(local, MAIL_PER_REFILL + more);
    set_busy(local, false);
}

static struct span *take_partial(struct local_heap *local, unsigned class)
{
    read_mail(local, MAIL_PER_REFILL);
    struct span *span = local->partial[class];
    if (span && !take_lease(span) && !take_lease(span = span->next))
        return NULL;
    if (span)
        ring_remove(&local->partial[class], span);
    return span;
}

static bool try_claim(struct local_heap *local)
{
    if (load_relaxed(&local->claimed) || atomic_exchange(&local->claimed, true))
        return false;
    atomic_fetch_sub(&all[local->space].unclaimed, 1);
    return true;
}

static void unclaim(struct local_heap *local)
{
    atomic_fetch_add(&all[local->space].unclaimed, 1);
    atomic_store(&local->claimed, false);
}

/* Takes a partial span from one of the next few heaps that nobody has. */
static struct span *inherit(struct local_heap *heir, unsigned class)
{
    struct span *span = NULL;
    if (!load_relaxed(&all[heir->space].unclaimed))
        return NULL;
    struct local_heap *other = atomic_load(&all[heir->space].next_to_visit);
    for (unsigned visits = 0; visits < VISITS_PER_REFILL; visits++, other = other->older) {
        if (!other)
            other = atomic_load(&all[heir->space].newest);
        if (!try_claim(other))
            continue;
        if ((span = take_partial(other, class)))
            atomic_fetch_xor(&span->key, (uintptr_t)other ^ (uintptr_t)heir);
        unclaim(other);
        if (span)
            break;
    }
    atomic_store(&all[heir->space].next_to_visit, other);
    return span;
}

/* Where the tagging lapses before the class has grown again, the span loses its tags, and they were made in vain. Such
 * a class is tried ever more rarely. */
static void owe_tags(struct cursor *cursor, struct tag_debt debt)
{
    if (cursor->tags_owed || cursor->batch > 0) {
        cursor->rest = cursor->next_rest = 0;
    } else if (cursor->rest) {
        cursor->rest--;
        return;
    } else {
        cursor->rest = cursor->next_rest;
        cursor->next_rest = (uint16_t)min_of(2 * cursor->next_rest + 1U, LONGEST_REST);
    }
    cursor->tags_owed = (uint32_t)min_of(cursor->tags_owed + debt.allocations, debt.at_most);
}

/* Will the program write to all of the next span, to judge by `last`, which it has used up? Only a span that was not
 * faulted in ahead can tell, so `trust` counts down to one that is not. */
static bool is_being_filled(struct local_heap *local, unsigned class, struct range last)
{
    if (!range_bytes(last))
        return false;
    if (size_classes[class].cell_bytes <= LARGEST_DENSE_CELL)
        return true;
    uint8_t *trust = &local->trust[class];
    if (!*trust && pages_are_mostly_resident(last))
        *trust = TRUSTED_SPANS + 1;
    return *trust && --*trust;
}

static struct span *add_span(struct local_heap *local, unsigned class, struct range last)
{
    const bool dense = is_being_filled(local, class, last);
    struct span *span = span_create(local->space, class, (uintptr_t)local, dense);
    /* One call is cheaper than a fault for each page. A larger span would make this allocation slow. */
    if (span && dense && span->pages == SPAN_PAGES_CLEAR && size_classes[class].blocks == 1)
        os_populate(span_blocks(span));
    const struct tag_debt debt = span ? tags_note_new_span(span) : (struct tag_debt){0};
    if (debt.allocations)
        owe_tags(&local->cursors[class], debt);
    return span;
}

enum refill local_heap_refill(struct local_heap *local, unsigned class)
{
    set_busy(local, true);
    const struct range last = local->cursors[class].span ? span_blocks(local->cursors[class].span) : (struct range){0};
    cursor_retire(local, class);
    struct span *span = take_partial(local, class);
    if (!span)
        span = inherit(local, class);
    const enum refill kind = span ? REFILL_USED_SPAN : REFILL_NEW_SPAN;
    if (!span)
        span = add_span(local, class, last);
    if (span)
        cursor_install(local, span);
    set_busy(local, false);
    return span ? kind : REFILL_FAILED;
}

struct local_heap *local_heap_create(enum space space)
{
    struct local_heap *local = store_take(&heap.metadata, sizeof *local);
    if (!local)
        return NULL;
    for (size_t class = 0; class < SMALL_CLASSES; class ++)
        local->cursors[class] = (struct cursor)NO_CURSOR;
    local->space = space;
    store_relaxed(&local->claimed, true);
    return local;
}

struct local_heap *local_heap_adopt(enum space space, struct local_heap *preferred)
{
    if (preferred && try_claim(preferred))
        return preferred;
    if (load_relaxed(&all[space].unclaimed))
        for (struct local_heap *local = atomic_load(&all[space].newest); local; local = local->older)
            if (try_claim(local))
                return local;
    struct local_heap *local = local_heap_create(space);
    if (!local)
        return NULL;
    local->older = load_relaxed(&all[space].newest);
    while (!atomic_compare_exchange_weak(&all[space].newest, &local->older, local)) {
    }
    return local;
}

static void retire_cursors(struct local_heap *local)
{
    for (unsigned half = 0; half < COUNT_OF(local->active); half++)
        for (; local->active[half]; local->active[half] &= local->active[half] - 1)
            cursor_retire(local, half * 64 + lowest_bit(local->active[half]));
}

void local_heap_trim(struct local_heap *local)
{
    set_busy(local, true);
    retire_cursors(local);
    /* No more letters than there are blocks can have been waiting, and others may be posting as fast as we read. */
    read_mail(local, 2 * (load_relaxed(&heap.size) >> BLOCK_SHIFT));
    set_busy(local, false);
}

void local_heap_let_go(struct local_heap *local)
{
    set_busy(local, true);
    retire_cursors(local);
    set_busy(local, false);
    unclaim(local);
}

void local_heaps_tend(void)
{
    for (size_t space = 0; space < SPACE_COUNT; space++)
        for (struct local_heap *local = atomic_load(&all[space].newest); local; local = local->older)
            if (try_claim(local)) {
                local_heap_trim(local);
                unclaim(local);
            }
}

void local_heap_blacken(const struct local_heap *local)
{
    for (unsigned half = 0; half < COUNT_OF(local->active); half++)
        for (uint64_t classes = local->active[half]; classes; classes &= classes - 1)
            blacken(local->cursors[half * 64 + lowest_bit(classes)].at);
}
