#include "precise-api/runtime/cycle.h"

#include "core/base/settings.h"
#include "core/os/message.h"
#include "precise-api/checking/handoffs.h"
#include "precise-api/checking/verify.h"
#include "precise-api/collector/ephemerons.h"
#include "precise-api/collector/finalizer_thread.h"
#include "precise-api/collector/finalizers.h"
#include "precise-api/collector/hooks.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/requests.h"
#include "precise-api/collector/roots.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/collector/sweep.h"
#include "precise-api/collector/temp_roots.h"
#include "precise-api/collector/waiters.h"
#include "precise-api/collector/weak.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/moving/compact.h"
#include "precise-api/stacks/fiber_pass.h"
#include "precise-api/stacks/stacks.h"

/* This cycle is to free the slabs that the last one emptied. */
static bool after_moving;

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

static bool stand_back(void)
{
    return !weak_gate_is_closed() && pacing_stand_back();
}

/* Traces until no work is left but in grey objects. False if the collector was interrupted. */
static bool trace(struct tracer *tracer)
{
    do {
        if (!tracer_drain(tracer, stand_back))
            return false;
    } while (waiters_run(tracer) || ephemerons_take_up(tracer));
    return true;
}

/* False if the collector was interrupted. */
static bool scan_to_close(void)
{
    static const struct stack_scan closing_scan = {SCAN_TO_CLOSE, .found = shade_from_stack};
    if (settings.verify)
        handoffs_before_closing();
    if (!stacks_scan(&closing_scan))
        return false;
    if (settings.verify)
        handoffs_after_closing();
    return true;
}

/* `*finalizer_bytes` is what finalizers_visit returns. */
static bool mark(struct tracer *tracer, size_t *finalizer_bytes)
{
    static const struct stack_scan first_scan = {SCAN_TO_MARK, .found = shade_from_stack, .run = blacken_run};

    phase_begin_marking();
    handoffs_begin_marking();
    /* Nothing is traced before every thread has answered, and so has no store under way that missed the barrier. */
    if (!stacks_scan(&first_scan))
        return false;
    fibers_await_owners(tracer);
    roots_visit(tracer);
    temp_roots_visit(tracer);
    visit_slab_tables(tracer);
    *finalizer_bytes = finalizers_visit(tracer);
    FOR_EACH_HOOK(hooks, roots)
        hooks->roots(tracer);
    do {
        do {
            if (!trace(tracer))
                return false;
            weak_prepare_closing();
            phase_try_closing();
        } while (tracer_take_grey(tracer));
        if (atomic_load(&current_phase) == PHASE_CLOSING && !scan_to_close())
            return false;
    } while (!phase_end_marking());
    return true;
}

static bool mark_for_finalizers(struct tracer *tracer)
{
    if (!finalizers_revive(tracer))
        return true;
    do {
        if (!trace(tracer))
            return false;
    } while (tracer_take_grey(tracer));
    finalizers_post();
    return true;
}

static void clear_weak_things(void)
{
    weak_clear();
    ephemerons_clear();
}

/* Undoes a cycle that was interrupted, or that the parent of this process was in when it forked. */
static void recover(void)
{
    const enum phase phase = atomic_load(&current_phase);
    weak_open_gate();
    ephemerons_forget();
    waiters_clear();
    if (phase == PHASE_SWEEPING)
        clear_weak_things();
    if (phase != PHASE_IDLE)
        phase_abandon_marking();
}

/* Stubs normally go in the cycle after their round. A search for what keeps them has threads read their whole stacks,
 * so it is made more and more seldom. */
static void review_stubs(void)
{
    static uint64_t cycles;
    cycles = after_moving || !load_relaxed(&forwarding.tables) ? 0 : cycles + 1;
    store_relaxed(&scanning.stubs_linger, cycles > 1 && count_bits(cycles) == 1);
}

static bool collect(enum compaction compaction)
{
    recover();
    compact_settle();
    review_stubs();
    FOR_EACH_HOOK(hooks, before_marking)
        hooks->before_marking();
    mutators_let_go_of_unused();

    store_relaxed(&stats.precise_phase, "marking");
    struct tracer *tracer = tracer_begin();
    pacing_begin_marking();
    size_t finalizer_bytes = 0;
    bool marked = mark(tracer, &finalizer_bytes);
    weak_open_gate();
    pacing_end_marking();
    /* What is kept only for finalizers must earn no room, or each cycle's garbage would allow more in the next. */
    const size_t live = excess(tracer_progress(), finalizer_bytes);
    if (marked) {
        store_relaxed(&stats.precise_phase, "sweeping");
        clear_weak_things();
        marked = mark_for_finalizers(tracer);
    }
    if (!marked) {
        tracer_abandon(tracer);
        recover();
        pacing_rearm();
        return false;
    }
    waiters_clear();
    const size_t stack_bytes = fibers_bury_dead();
    if (settings.verify)
        verify_typed_marks();
    FOR_EACH_HOOK(hooks, after_marking)
        hooks->after_marking();

    mutators_let_go_of_unused();
    const struct sweep_result swept = sweep_slabs();
    atomic_store(&current_phase, PHASE_IDLE);
    pacing_end_cycle(live + stack_bytes, swept.survived + stack_bytes);
    if (after_moving && !settings.stress)
        heap_purge(excess(load_relaxed(&heap.idle_blocks) * BLOCK_BYTES, pacing_room()));
    after_moving = compact_slabs(swept.sparse, compaction);
    if (after_moving && settings.verify)
        verify_note_stubs();
    FOR_EACH_HOOK(hooks, after_sweep)
        hooks->after_sweep();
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

bool precise_cycle_run(bool forced)
{
    if (!forced && !after_moving && !precise_cycle_is_asked_for())
        return false;
    const struct precise_request request = precise_request_take(forced);
    const uint64_t reclaimed = load_relaxed(&stats.typed_reclaimed_bytes), moved = load_relaxed(&stats.moved_bytes);
    const nanoseconds began = os_now();
    /* A round in every cycle would take for its copies whatever each sweep had freed for a waiting thread. */
    const bool stressed = settings.stress && !shortage_has_waiters();
    const bool done = collect(request.compact || stressed ? COMPACT_NOW
                              : after_moving              ? COMPACT_NEVER
                                                          : COMPACT_IF_WORTH_IT);
    store_relaxed(&stats.precise_phase, "idle");
    if (!done) {
        precise_request_put_back(request);
        return true;
    }
    report(os_now() - began, load_relaxed(&stats.typed_reclaimed_bytes) - reclaimed,
           load_relaxed(&stats.moved_bytes) - moved);
    precise_request_finish(request);
    return true;
}
