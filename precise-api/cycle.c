#include "precise-api/cycle.h"

#include "core/base/settings.h"
#include "core/cycle/collector.h"
#include "core/heap/client.h"
#include "core/os/message.h"
#include "core/process/alloc.h"
#include "core/process/process.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/registration.h"
#include "precise-api/allocate.h"
#include "precise-api/array.h"
#include "precise-api/compact.h"
#include "precise-api/move.h"
#include "precise-api/pacing.h"
#include "precise-api/phase.h"
#include "precise-api/roots.h"
#include "precise-api/stacks.h"
#include "precise-api/sweep.h"
#include "precise-api/temp_roots.h"
#include "precise-api/verify.h"
#include "precise-api/weak.h"

/* How often a waiting thread looks whether the collector is still there. */
#define LOOK_AGAIN (10 * MILLISECOND)
/* Cycles that an allocation at the limit sits through while other threads take what they free. */
#define MOST_ATTEMPTS 16

/* Cycles are numbered from 1. An abandoned one is begun and never ended. */
static struct {
    _Atomic bool started;
    _Atomic pid_t starter; /* the process in which a thread began to start us */
    _Atomic uint64_t asked, begun, ended;
    _Atomic uint32_t endings;
    _Atomic uint64_t awaited; /* the last cycle that someone has waited for */
    _Atomic bool compact;
    bool after_moving; /* this cycle is to free the slabs that the last one emptied */
    struct cycle_member *_Atomic members;
} cycles;

#define FOR_EACH_MEMBER(member_, function)                                                                    \
    for (struct cycle_member *member_ = atomic_load(&cycles.members); (member_); (member_) = (member_)->next) \
        if ((member_)->function)

void cycle_join(struct cycle_member *member)
{
    for (const struct cycle_member *known = atomic_load(&cycles.members); known; known = known->next)
        if (known == member)
            return;
    member->next = atomic_load(&cycles.members);
    while (!atomic_compare_exchange_weak(&cycles.members, &member->next, member)) {
    }
}

/* Runs that were granted before the colours changed are still to be handed out, and as black objects. */
static void blacken_run(struct range cells)
{
    const struct object first = object_at(cells.start), last = object_at(cells.end - 1);
    const cell_state black = load_relaxed(&slabs.black);
    for (size_t index = first.index; first.slab && index <= last.index; index++)
        store_relaxed(&first.slab->states[index], black);
}

static void visit_slab_tables(struct tracer *tracer)
{
    FOR_EACH_SLAB(slab) {
        const _Atomic uint32_t *pins = atomic_load(&slab->pins);
        tracer_mark(tracer, (uintptr_t)pins);
        tracer_mark(tracer, (uintptr_t)load_relaxed(&slab->hashes));
        if (pins && atomic_load(&slab->pinned))
            FOR_EACH_CELL(index, slab)
                if (load_relaxed(&pins[index]))
                    tracer_mark(tracer, object_start((struct object){slab, index}));
    }
}

/* `*passing` is what finalizers_visit returns. */
static bool mark(struct tracer *tracer, size_t *passing)
{
    static const struct stack_scan first_scan = {.found = shade_from_stack, .run = blacken_run};
    static const struct stack_scan closing_scan = {.found = shade_from_stack};

    phase_begin_marking();
    /* Nothing is traced before every thread has answered, and so has no store under way that missed the barrier. */
    if (!stacks_scan(&first_scan))
        return false;
    roots_visit(tracer);
    temp_roots_visit(tracer);
    visit_slab_tables(tracer);
    *passing = finalizers_visit(tracer);
    FOR_EACH_MEMBER(member, roots)
        member->roots(tracer);
    do {
        do {
            if (!tracer_drain(tracer))
                return false;
            phase_try_closing();
        } while (tracer_take_grey(tracer));
        if (atomic_load(&current_phase) == PHASE_CLOSING && !stacks_scan(&closing_scan))
            return false;
    } while (!phase_end_marking());
    return true;
}

static bool mark_for_finalizers(struct tracer *tracer)
{
    if (!finalizers_revive(tracer))
        return true;
    do {
        if (!tracer_drain(tracer))
            return false;
    } while (tracer_take_grey(tracer));
    finalizers_post();
    return true;
}

/* Undoes a cycle that was interrupted, or that the parent of this process was in when it forked. */
static void recover(void)
{
    const enum phase phase = atomic_load(&current_phase);
    if (phase == PHASE_SWEEPING)
        weak_clear();
    if (phase != PHASE_IDLE)
        phase_abandon_marking();
}

static bool collect(enum urge urge)
{
    recover();
    compact_settle();
    FOR_EACH_MEMBER(member, before_marking)
        member->before_marking();
    collector_let_go();

    store_relaxed(&stats.precise_phase, "marking");
    struct tracer *tracer = tracer_begin();
    pacing_begin_marking();
    size_t passing = 0;
    bool marked = mark(tracer, &passing);
    pacing_end_marking();
    /* What is kept only for finalizers must earn no room, or each cycle's garbage would allow more in the next. */
    const size_t live = excess(tracer_progress(), passing);
    if (marked) {
        store_relaxed(&stats.precise_phase, "sweeping");
        weak_clear();
        marked = mark_for_finalizers(tracer);
    }
    if (!marked) {
        tracer_abandon(tracer);
        recover();
        pacing_rearm();
        return false;
    }
    if (settings.verify)
        verify_typed_marks();
    FOR_EACH_MEMBER(member, after_marking)
        member->after_marking();

    collector_let_go();
    const struct sweep_result swept = sweep_slabs();
    atomic_store(&current_phase, PHASE_IDLE);
    pacing_end_cycle(live, swept.survived);
    if (cycles.after_moving && !settings.stress)
        heap_purge(excess(load_relaxed(&heap.idle_blocks) * BLOCK_BYTES, pacing_room()));
    cycles.after_moving = compact_slabs(swept.sparse, urge);
    FOR_EACH_MEMBER(member, after_sweep)
        member->after_sweep();
    return true;
}

static void report(nanoseconds length, uint64_t reclaimed, uint64_t moved)
{
    store_relaxed(&stats.last_root_scan_ns, stacks_take_longest_scan());
    store_relaxed(&stats.last_precise_cycle_ns, length);
    stat_add(&stats.total_precise_cycle_ns, length);
    if (settings.log)
        say("precise cycle %lu: %lu KiB live, %lu KiB reclaimed, %lu KiB moved, typed heap %lu KiB; root scan %lu us, "
            "cycle %lu us",
            load_relaxed(&stats.precise_cycles) + 1, load_relaxed(&stats.typed_live_bytes) / KIB, reclaimed / KIB,
            moved / KIB, load_relaxed(&stats.typed_heap_bytes) / KIB,
            load_relaxed(&stats.last_root_scan_ns) / MICROSECOND, length / MICROSECOND);
    stat_add(&stats.precise_cycles, 1);
}

static bool work(bool forced)
{
    if (!forced && !cycles.after_moving && atomic_load(&cycles.asked) <= load_relaxed(&cycles.ended))
        return false;
    const uint64_t number = atomic_fetch_add(&cycles.begun, 1) + 1;
    if (forced)
        atomic_raise(&cycles.awaited, number);
    const bool compact = atomic_exchange(&cycles.compact, false);
    const uint64_t reclaimed = load_relaxed(&stats.typed_reclaimed_bytes), moved = load_relaxed(&stats.moved_bytes);
    const nanoseconds began = os_now();
    /* A round in every cycle would take for its copies whatever each sweep had freed for a waiting thread. */
    const bool stressed = settings.stress && !allocate_has_waiters();
    const bool done = collect(compact || stressed   ? COMPACT_NOW
                              : cycles.after_moving ? COMPACT_NEVER
                                                    : COMPACT_IF_WORTH_IT);
    store_relaxed(&stats.precise_phase, "idle");
    if (!done) {
        if (compact)
            atomic_store(&cycles.compact, true);
        return true;
    }
    report(os_now() - began, load_relaxed(&stats.typed_reclaimed_bytes) - reclaimed,
           load_relaxed(&stats.moved_bytes) - moved);
    atomic_store(&cycles.ended, number);
    futex_bump(&cycles.endings);
    return true;
}

uint64_t cycle_ask(bool compact)
{
    if (compact)
        atomic_store(&cycles.compact, true);
    const uint64_t ticket = atomic_load(&cycles.begun) + 1;
    atomic_raise(&cycles.asked, ticket);
    collector_notice_fork();
    collector_wake();
    return ticket;
}

bool cycle_await(uint64_t ticket)
{
    thread_enter();
    atomic_raise(&cycles.awaited, ticket);
    for (;;) {
        const uint32_t endings = atomic_load(&cycles.endings);
        if (atomic_load(&cycles.ended) >= ticket)
            return true;
        if (!collector_start())
            return false;
        thread_wait(&cycles.endings, endings, os_now() + LOOK_AGAIN);
    }
}

bool cycle_is_awaited(void)
{
    return load_relaxed(&cycles.awaited) >= load_relaxed(&cycles.begun) || collector_is_awaited();
}

static bool compaction_helps(void)
{
    const uint64_t moved = load_relaxed(&stats.moved_objects), footprint = heap_footprint();
    rtgc_compact();
    return load_relaxed(&stats.moved_objects) != moved && heap_footprint() < footprint;
}

bool cycle_make_room(struct shortage *shortage)
{
    const uint64_t granted = pacing_granted();
    const bool others_allocated = granted != shortage->granted;
    shortage->granted = granted;
    allocate_let_go();
    shortage->waited = true;
    switch (shortage->attempts++) {
    case 0:
        /* A cycle that is under way may be enough. */
        shortage->waited = atomic_load(&cycles.begun) != atomic_load(&cycles.ended);
        return !shortage->waited || cycle_await(cycle_ask(false) - 1);
    case 1:
        return cycle_await(cycle_ask(false));
    case 2:
        /* A round has only the reserve to work in, so it may take many. */
        shortage->attempts -= compaction_helps();
        return true;
    default:
        return others_allocated && shortage->attempts < MOST_ATTEMPTS && cycle_await(cycle_ask(false));
    }
}

static uintptr_t allocate_untyped_at_limit(const struct alloc_request *request)
{
    const size_t needed = request->bytes + request->alignment + LARGEST_CELL;
    uintptr_t cell = 0;
    allocate_reserve(needed);
    for (struct shortage shortage = {0}; !cell && cycle_make_room(&shortage);)
        cell = alloc_once(request);
    allocate_unreserve(needed);
    return cell;
}

void cycle_prepare_to_collect(void)
{
    allocate_let_go();
    finalizers_resume();
}

void rtgc_compact(void)
{
    if (!precise_start())
        return;
    cycle_prepare_to_collect();
    cycle_await(cycle_ask(true));
    collector_collect();
    heap_purge(SIZE_MAX);
}

static void after_fork(void)
{
    allocate_after_fork();
    tracer_after_fork();
    roots_after_fork();
    field_pin_after_fork();
    finalizers_after_fork();
    spines_after_fork();
    pacing_rearm();
}

static NO_INLINE bool start(void)
{
    static const struct client client = {
        work, slab_visit_objects, temp_root_add, temp_root_remove, allocate_untyped_at_limit, after_fork};
    if (!process_has_heap())
        return false;
    /* The child of a fork may find these steps half done, so each can be repeated. */
    const pid_t self = os_pid();
    if (atomic_exchange(&cycles.starter, self) != self) {
        slabs_init();
        allocate_init();
        pacing_init();
        spines_start();
        store_relaxed(&stats.mover, settings.mover == MOVER_PIN ? "pin" : "coco");
        store_relaxed(&stats.precise_phase, "idle");
        process_admit_client(&client);
        atomic_store(&cycles.started, true);
        /* Now rather than in the middle of some period. */
        if (settings.schedule == SCHEDULE_SLACK)
            collector_start();
    }
    while (!atomic_load(&cycles.started))
        os_sleep(10 * MICROSECOND);
    return true;
}

bool precise_start(void)
{
    return likely(atomic_load_explicit(&cycles.started, memory_order_acquire)) || start();
}
