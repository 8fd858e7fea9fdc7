#include "precise-api/checking/handoffs.h"

#include "core/os/pages.h"
#include "core/threads/collector_thread.h"
#include "precise-api/checking/strays.h"
#include "precise-api/collector/weak.h"
#include "precise-api/heap/phase.h"
#include "precise-api/stacks/fiber_table.h"
#include "precise-api/stacks/stacks.h"
#include "precise-api/stacks/standstill.h"
#include "precise-api/stacks/summary.h"

#include <string.h>

#define MOST_SUSPECTS 509
/* The threads in whose stacks a suspect's arrival is noticed, one for each bit of a set. */
#define MOST_WITNESSES 64
/* How much of a witness's dead stack is cleared of suspects. */
#define CLEARED_BYTES (64 * KIB)
#define MOST_LOOKS 8
#define MOST_TRIES 3
/* An allocator's cursor or the end of an array may point at a suspect for a moment. */
#define SIGHTINGS_NEEDED 2
#define TIME_TO_RUN (50 * MICROSECOND)

struct suspect {
    _Atomic uintptr_t start;
    _Atomic bool held;        /* anywhere, at this standstill */
    _Atomic uint64_t holders; /* the witnesses among those that hold it */
    uint64_t first_holders;
    unsigned sightings; /* elsewhere */
    bool dropped;
};

struct witness {
    struct range live; /* of the stack that it is on, at this standstill; empty if that is unknown */
    bool answered;
    struct range cleared; /* at the first: the live part and what was cleared below it */
    pid_t tid;
};

static struct {
    bool settled; /* nothing can be lost in this marking any more */
    _Atomic bool gathering;
    _Atomic size_t count;
    struct suspect suspects[MOST_SUSPECTS];
    struct witness witnesses[MOST_WITNESSES];
} watch;

#define FOR_EACH_SUSPECT(suspect_)                                                                             \
    for (struct suspect *suspect_ = watch.suspects; (suspect_) < watch.suspects + MOST_SUSPECTS; (suspect_)++) \
        if (load_relaxed(&(suspect_)->start))

static struct witness *witness_of(const struct thread *thread)
{
    return thread && thread - thread_at(0) < MOST_WITNESSES ? &watch.witnesses[thread - thread_at(0)] : NULL;
}

/* NULL unless the address is in a white object that is a suspect, or can be made one. */
static struct suspect *suspect_at(uintptr_t address, bool may_add)
{
    const struct object object = object_at(address);
    if (!object.slab || object_state(object) != white_state())
        return NULL;
    const uintptr_t start = object_start(object);
    for (size_t i = 0; i < MOST_SUSPECTS; i++) {
        struct suspect *suspect = &watch.suspects[(start + i) % MOST_SUSPECTS];
        uintptr_t seen = atomic_load(&suspect->start);
        if (!seen && !may_add)
            return NULL;
        if (!seen && atomic_compare_exchange_strong(&suspect->start, &seen, start))
            atomic_fetch_add(&watch.count, 1);
        if (!seen || seen == start)
            return suspect;
    }
    return NULL;
}

static void note_held(const struct thread *thread, uintptr_t address)
{
    const bool gathering = atomic_load(&watch.gathering);
    struct suspect *suspect = suspect_at(address, gathering);
    if (suspect) {
        atomic_store(&suspect->held, true);
        atomic_fetch_or(&suspect->holders, witness_of(thread) ? scan_thread_bit(thread) : 0);
    } else if (gathering) {
        /* If it is white, the table is full. */
        shade_from_stack(address);
    }
}

static void note_found(uintptr_t address)
{
    note_held(NULL, address);
}

static void note_position(const struct thread *thread, struct range live)
{
    struct witness *witness = witness_of(thread);
    if (witness) {
        witness->live = live;
        witness->answered = true;
    }
}

/* A thread that starts during a handshake takes no part in it. */
static bool all_have_answered(void)
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && witness_of(thread) && !witness_of(thread)->answered)
            return false;
    return true;
}

/* If this is true, the threads stand still until standstill_end. */
static bool look(void)
{
    static const struct stack_scan scan = {SCAN_TO_WATCH, .found = note_found, .held = note_held,
                                           .stands = note_position};
    for (unsigned tries = 0; tries < MOST_TRIES && !collector_is_interrupted(); tries++) {
        FOR_EACH_SUSPECT(suspect)
        {
            atomic_store(&suspect->held, false);
            atomic_store(&suspect->holders, 0);
        }
        for (size_t i = 0; i < MOST_WITNESSES; i++)
            watch.witnesses[i].answered = false;
        standstill_call();
        if (stacks_scan(&scan) && standstill_make_firm() && all_have_answered())
            return true;
        standstill_end();
    }
    return false;
}

/* Zeroes the words that point to suspects which the thread does not hold. */
static void clear_dead(const struct thread *thread, struct range dead)
{
    uintptr_t words[PAGE_BYTES / sizeof(uintptr_t)];
    for (uintptr_t at = align_up(dead.start, sizeof at); at < dead.end; at += sizeof words) {
        const struct range piece = range_clip(range_of(at, sizeof words), dead);
        if (!pages_copy(&piece, 1, (uint8_t *)words))
            return;
        for (size_t i = 0; i < range_bytes(piece) / sizeof at; i++) {
            const struct suspect *suspect = suspect_at(address_in_word(words[i]), false);
            const uintptr_t slot = at + i * sizeof at;
            if (suspect && !(suspect->first_holders & scan_thread_bit(thread)) && pages_can_read(slot))
                atomic_compare_exchange_strong((reference_slot *)slot, &words[i], 0);
        }
    }
}

static struct range part_below(uintptr_t end, struct range stack)
{
    return range_clip((struct range){excess(end, CLEARED_BYTES), end}, stack);
}

/* Its frames may come to cover what its dead stack and its signal stack hold. */
static void prepare_witness(const struct thread *thread, struct witness *witness)
{
    witness->cleared = (struct range){0, 0};
    witness->tid = thread->tid;
    if (load_relaxed(&thread->kind) != THREAD_OWN || !range_bytes(witness->live))
        return;
    const uintptr_t sp = witness->live.start;
    const struct fiber *fiber = range_has(thread->call_stack, sp) ? NULL : fiber_at(sp);
    const struct range dead = part_below(sp, fiber ? fiber->stack : thread->call_stack);
    if (!range_bytes(dead))
        return;
    clear_dead(thread, dead);
    clear_dead(thread, part_below(thread->signal_stack.end, thread->signal_stack));
    witness->cleared = (struct range){dead.start, witness->live.end};
}

/* The witnesses that are still within the stack that was cleared. */
static uint64_t sound_witnesses(void)
{
    uint64_t set = 0;
    FOR_EACH_THREAD(thread) {
        const struct witness *witness = witness_of(thread);
        if (witness && witness->tid == thread->tid && range_has(witness->cleared, witness->live.start))
            set |= scan_thread_bit(thread);
    }
    return set;
}

static bool has_several_stacks(void)
{
    size_t count = 0;
    FOR_EACH_THREAD(thread)
        count += thread_is_mutator(thread);
    return count > 1 || atomic_load(&newest_fiber);
}

static void forget_suspects(void)
{
    if (atomic_exchange(&watch.count, 0))
        memset(watch.suspects, 0, sizeof watch.suspects);
}

void handoffs_begin_marking(void)
{
    watch.settled = false;
}

void handoffs_before_closing(void)
{
    forget_suspects();
    if (watch.settled || !has_several_stacks())
        return;
    atomic_store(&watch.gathering, true);
    const bool still = look();
    atomic_store(&watch.gathering, false);
    FOR_EACH_SUSPECT(suspect)
    suspect->first_holders = still ? atomic_load(&suspect->holders) : UINT64_MAX;
    if (still && atomic_load(&watch.count))
        FOR_EACH_THREAD(thread)
            if (witness_of(thread))
                prepare_witness(thread, witness_of(thread));
    standstill_end();
}

/* A thread at the gate has a white object in hand, and one that has read a weak reference has changed the phase. */
static bool white_is_unreachable(void)
{
    return atomic_load(&current_phase) == PHASE_CLOSING && !weak_gate_is_closed();
}

/* After a look. False if there is no point in another. */
static bool review_suspects(uint64_t witnesses)
{
    bool any = false;
    FOR_EACH_SUSPECT(suspect)
    {
        suspect->dropped |= !atomic_load(&suspect->held);
        if (suspect->dropped)
            continue;
        any = true;
        suspect->sightings += (atomic_load(&suspect->holders) & ~suspect->first_holders & witnesses) != 0;
        if (suspect->sightings == SIGHTINGS_NEEDED && strays_warn_of_handoff(load_relaxed(&suspect->start)))
            return false;
    }
    return any;
}

void handoffs_after_closing(void)
{
    if (atomic_load(&current_phase) != PHASE_CLOSING)
        return;
    for (unsigned looks = 0; atomic_load(&watch.count) && looks < MOST_LOOKS && look(); looks++) {
        const uint64_t witnesses = white_is_unreachable() ? sound_witnesses() : 0;
        standstill_end();
        if (!witnesses || !review_suspects(witnesses))
            break;
        os_sleep(TIME_TO_RUN);
    }
    FOR_EACH_SUSPECT(suspect)
    shade(load_relaxed(&suspect->start));
    forget_suspects();
    watch.settled = true;
}
