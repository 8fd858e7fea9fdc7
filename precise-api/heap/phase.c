#include "precise-api/heap/phase.h"

#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/race_point.h"

#include <rtgc.h>
#include <string.h>

_Alignas(CACHE_LINE) _Atomic enum phase current_phase;
_Atomic uint32_t markings_begun;
_Alignas(CACHE_LINE) unsigned char rtgc_barriers_[65536];
void (*_Atomic race_hook)(enum race_point point);

/* Sixteen entries of rtgc_barriers_. Only the collector clears bits in them, and no store tears a byte. */
typedef unsigned char barrier_group __attribute__((vector_size(16), aligned(1), may_alias));

bool phase_prolong_marking(void)
{
    enum phase phase = atomic_load(&current_phase);
    if (phase == PHASE_CLOSING)
        atomic_compare_exchange_strong(&current_phase, &phase, PHASE_MARKING);
    return phase == PHASE_MARKING || phase == PHASE_CLOSING;
}

void announce_grey(struct slab *slab)
{
    /* The collector sets CLOSING and then reads the flags; we set the flag and then read the phase. */
    if (!atomic_load(&slab->has_grey))
        atomic_store(&slab->has_grey, true);
    phase_prolong_marking();
}

void shade_white(struct object object, cell_state white)
{
    /* A word that only looks like a reference may point to garbage, which must not turn grey once marking has ended. */
    if (phase_prolong_marking() &&
        atomic_compare_exchange_strong(&object.slab->states[object.index], &white, CELL_GREY))
        announce_grey(object.slab);
}

void shade_from_stack(uintptr_t word)
{
    /* A grey object may be one whose thread stopped just before announcing it. */
    const struct object object = object_at(word);
    if (object_state(object) == CELL_GREY)
        announce_grey(object.slab);
    else
        shade(word);
}

static void set_marking_barriers(unsigned char marking)
{
    barrier_group *groups = (barrier_group *)rtgc_barriers_;
    for (size_t i = 0; i < sizeof rtgc_barriers_ / sizeof *groups; i++)
        groups[i] = (groups[i] & (unsigned char)RTGC_MOVING_) | marking;
    atomic_thread_fence(memory_order_seq_cst);
}

void phase_begin_marking(void)
{
    /* In this order, a thread that has an object of the new black also sees the barrier that must guard it. */
    const cell_state next_black = white_state();
    atomic_store(&current_phase, PHASE_MARKING);
    atomic_fetch_add(&markings_begun, 1);
    set_marking_barriers(RTGC_MARKING_);
    atomic_store(&slabs.shaded, load_relaxed(&slabs.black));
    race_point(RACE_BARRIERS_RAISED);
    atomic_store(&slabs.black, next_black);
}

void phase_try_closing(void)
{
    atomic_store(&current_phase, PHASE_CLOSING);
}

static void lower_marking_barriers(void)
{
    atomic_store(&slabs.shaded, CELL_NO_STATE);
    set_marking_barriers(0);
}

bool phase_end_marking(void)
{
    race_point(RACE_MARKING_ENDS);
    enum phase closing = PHASE_CLOSING;
    if (!atomic_compare_exchange_strong(&current_phase, &closing, PHASE_SWEEPING))
        return false;
    race_point(RACE_MARKING_ENDED);
    lower_marking_barriers();
    return true;
}

void phase_abandon_marking(void)
{
    lower_marking_barriers();
    const cell_state black = load_relaxed(&slabs.black);
    FOR_EACH_SLAB(slab)
        FOR_EACH_CELL(index, slab)
            store_relaxed(&slab->states[index], black);
    atomic_store(&current_phase, PHASE_IDLE);
}

static void add_moving(unsigned char *map, struct range addresses)
{
    const uintptr_t first = addresses.start >> 16;
    const size_t count = range_bytes(addresses) ? ((addresses.end - 1) >> 16) - first + 1 : 0;
    for (size_t i = 0; i < min_of(count, sizeof rtgc_barriers_); i++)
        if (!(map[(uint16_t)(first + i)] & RTGC_MOVING_))
            __atomic_fetch_or(&map[(uint16_t)(first + i)], RTGC_MOVING_, __ATOMIC_SEQ_CST);
}

void barriers_raise_moving(struct range addresses)
{
    add_moving(rtgc_barriers_, addresses);
}

void barriers_settle_moving(void)
{
    /* Built aside, so that an entry that must stay set is never seen clear. */
    static unsigned char wanted[sizeof rtgc_barriers_];
    memset(wanted, rtgc_barriers_[0] & RTGC_MARKING_, sizeof wanted);
    if (atomic_load(&forwarding.tables))
        FOR_EACH_SLAB(slab)
            if (load_relaxed(&slab->moves))
                add_moving(wanted, span_blocks(slab->span));
    for (size_t i = 0; i < sizeof wanted; i += sizeof(barrier_group))
        *(barrier_group *)&rtgc_barriers_[i] = *(const barrier_group *)&wanted[i];
}
