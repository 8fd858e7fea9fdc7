/* Copying memory that holds references or may move. */
#include "core/threads/ragged.h"
#include "core/threads/registration.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

#include <errno.h>
#include <string.h>

#define WORD sizeof(uint64_t)
/* A handshake waits for at most this much copying. */
#define STEP_BYTES (4 * KIB)

struct copy {
    uintptr_t to, from;
    size_t bytes;
    bool backwards;
};

/* It needs no layout: a word that only looks like a reference keeps an object for one cycle, and is never changed. */
static ALWAYS_INLINE void copy_piece(uintptr_t to, uintptr_t from, size_t size, bool barriers)
{
    const unsigned char may_move = barriers ? RTGC_MOVING_ : 0;
    const uint64_t bits = rtgc_load_bits_((const void *)from, size, may_move);
    if (barriers && size == WORD && load_relaxed(&slabs.shaded) != CELL_NO_STATE) {
        shade_word(rtgc_load_bits_((const void *)to, size, may_move));
        shade_word(bits);
    }
    rtgc_store_bits_((void *)to, size, RTGC_HOLDS_NUMBER_, bits, may_move);
}

static ALWAYS_INLINE void copy_pieces(struct copy copy, bool barriers)
{
    const bool in_step = (copy.to - copy.from) % WORD == 0;
    for (size_t done = 0; done < copy.bytes;) {
        const size_t left = copy.bytes - done;
        const bool whole = in_step && left >= WORD && (copy.to + (copy.backwards ? left : done)) % WORD == 0;
        const size_t size = whole ? WORD : 1, offset = copy.backwards ? left - size : done;
        if (likely(whole))
            copy_piece(copy.to + offset, copy.from + offset, WORD, barriers);
        else
            copy_piece(copy.to + offset, copy.from + offset, 1, barriers);
        done += size;
    }
}

/* Neither tracing nor moving can begin before the thread has answered a handshake. */
static void copy_step(struct thread *self, struct copy copy)
{
    ragged_defer(self);
    const enum phase phase = atomic_load(&current_phase);
    if (phase == PHASE_MARKING || phase == PHASE_CLOSING || atomic_load(&forwarding.tables))
        copy_pieces(copy, true);
    else
        copy_pieces(copy, false);
    keep_visible(copy.to);
    keep_visible(copy.from);
    ragged_allow(self);
}

static bool has_weak_slots(uintptr_t address)
{
    const struct slab *slab = slab_at(address);
    return slab && slab->kind->has_weak_slots;
}

static bool is_weak_slot(uintptr_t address)
{
    const struct object object = object_at(address);
    const struct field *field = object.slab ? kind_field_at(object.slab->kind, address - object_start(object)) : NULL;
    return field && field->holds == RTGC_WEAK;
}

/* Copies at most a word. A weak slot may hold the address of a dead object, which must not get into another. */
static void copy_word_weakly(struct thread *self, struct copy copy)
{
    const bool whole = copy.bytes == WORD && copy.from % WORD == 0, to_weak = whole && is_weak_slot(copy.to);
    /* Outside typed objects, only the other side tells what a slot is. */
    const bool from_weak = whole && (slab_at(copy.from) ? is_weak_slot(copy.from) : to_weak);
    if (!to_weak && !from_weak) {
        copy_step(self, copy);
        return;
    }
    const void *const target =
        from_weak ? rtgc_weak_load((const rtgc_weak_slot *)copy.from) : rtgc_get((void *const *)copy.from);
    if (to_weak)
        rtgc_weak_store((rtgc_weak_slot *)copy.to, target);
    else
        copy_step(self, (struct copy){copy.to, (uintptr_t)&target, WORD, false});
}

void rtgc_copy(void *to, const void *from, size_t bytes)
{
    struct thread *self = precise_has_started() ? thread_enter() : NULL;
    if (!self) {
        memmove(to, from, bytes);
        return;
    }
    /* The two may be in one object under different addresses. */
    const uintptr_t target = (uintptr_t)to, source = (uintptr_t)from;
    uintptr_t distance = 0;
    for (uintptr_t newest = 0; newest != move_resolve(source);) {
        newest = move_resolve(source);
        distance = move_resolve(target) - newest;
    }
    const bool backwards = distance < bytes, weakly = bytes && (has_weak_slots(target) || has_weak_slots(source));
    for (size_t done = 0, step; done < bytes; done += step) {
        const uintptr_t edge = backwards ? target + bytes - done : target + done;
        step = min_of(bytes - done, backwards ? STEP_BYTES + edge % WORD : STEP_BYTES - edge % WORD);
        if (unlikely(weakly))
            step = min_of(step, backwards ? (edge - 1) % WORD + 1 : WORD - edge % WORD);
        const size_t offset = backwards ? bytes - done - step : done;
        (weakly ? copy_word_weakly : copy_step)(self, (struct copy){target + offset, source + offset, step, backwards});
    }
}

void *rtgc_resize(const void *vector, size_t kept, size_t length)
{
    const uintptr_t from = (uintptr_t)vector;
    const struct object object = object_at(from);
    const struct kind *kind = object_state(object) != CELL_FREE ? object.slab->kind : NULL;
    if (!kind || !kind->type.run_ || object_start(object) != from ||
        kept > kind_capacity(kind, object.slab->cell_bytes)) {
        errno = EINVAL;
        return NULL;
    }
    const uintptr_t to = (uintptr_t)type_new_vector(&kind->type, length);
    kept = min_of(kept, length);
    if (to)
        rtgc_copy((void *)to, vector, kind->head.bytes + kept * kind->element.bytes);
    keep_visible(from);
    return (void *)to;
}
