#include "compat/libgc/collector/gate.h"

#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/pacing.h"
#include "core/cycle/collector.h"
#include "core/threads/dormancy.h"
#include "core/threads/registration.h"
#include "core/threads/safepoint.h"

/* A wake-up that goes through another module's futex may be lost, so it is repeated this often. */
#define LOOK_AGAIN MILLISECOND
/* Errands may come one after the other, and most are over sooner than a thread could be woken. */
#define SPIN (20 * MICROSECOND)
/* For the host to take an errand. It may be in a signal handler that never returns. */
#define PATIENCE SECOND

/* CLOSED is the address of the host's record. LENT is added to the word that the pause will have if it breaks, so that
 * a host which is late cannot take the loan of a later pause. */
enum { GATE_OPEN, GATE_WANTING, GATE_LENT, GATE_TAGS = PAUSE_STAGES };

static struct {
    _Atomic uintptr_t gate;
    _Atomic uint32_t news, replies;    /* the host sleeps on the first, and the collector on the second */
    _Atomic uint32_t *_Atomic awaited; /* the word in gc_gate_wait */
    void (*errand)(void);
    struct thread *_Atomic errand_for; /* whoever clears this has taken or withdrawn the errand */
    _Atomic bool errand_done;
    struct thread *host; /* the collector's */
} state;

static bool run_errand(struct thread *self)
{
    if (load_relaxed(&state.errand_for) != self || !atomic_compare_exchange_strong(&state.errand_for, &self, NULL))
        return false;
    state.errand();
    atomic_store(&state.errand_done, true);
    futex_bump(&state.replies);
    return true;
}

static bool take_loan(void)
{
    const uint32_t pause = atomic_load(&pause_state.word);
    uintptr_t loan = (uintptr_t)pause + GATE_LENT;
    if (pause_stage_of(pause) != PAUSE_OPEN || !atomic_compare_exchange_strong(&state.gate, &loan, GATE_OPEN))
        return false;
    gc_frontend.after_stop();
    gc_unlock();
    return true;
}

/* Waking from each wait makes the thread sit the pause out, and so watch its deadline. */
static NO_INLINE void host(void)
{
    struct thread *self = thread_enter();
    uintptr_t wanting = GATE_WANTING;
    if (!self || !atomic_compare_exchange_strong(&state.gate, &wanting, (uintptr_t)self))
        return;
    futex_bump(&state.replies);
    for (nanoseconds spin_until = 0;;) {
        const uint32_t news = atomic_load(&state.news);
        const uintptr_t gate = atomic_load(&state.gate);
        if (gate != (uintptr_t)self && (gate % GATE_TAGS != GATE_LENT || take_loan()))
            return;
        if (run_errand(self))
            spin_until = os_now() + SPIN;
        else if (load_relaxed(&self->excused) && os_now() < spin_until)
            os_spin();
        else
            thread_wait(&state.news, news, os_now() + LOOK_AGAIN);
    }
}

/* A thread that has asked for a collection expects its callbacks, so the others leave it to that one. */
void gc_gate_poll(void)
{
    if (unlikely(load_relaxed(&state.gate) == GATE_WANTING) && !collector_is_awaited())
        host();
}

void gc_gate_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline)
{
    atomic_store(&state.awaited, word);
    if (atomic_load(&state.gate) != GATE_WANTING)
        thread_wait(word, expected, deadline);
    host();
}

bool gc_gate_close(void)
{
    const uint32_t replies = atomic_load(&state.replies);
    uintptr_t gate = GATE_OPEN;
    if (atomic_compare_exchange_strong(&state.gate, &gate, GATE_WANTING) || gate == GATE_WANTING) {
        if (atomic_load(&state.awaited))
            futex_wake_all(atomic_load(&state.awaited));
        for (const nanoseconds until = os_now() + SPIN; load_relaxed(&state.replies) == replies && os_now() < until;)
            os_spin();
        futex_wait(&state.replies, replies, os_now() + LOOK_AGAIN);
        gate = atomic_load(&state.gate);
    }
    state.host = gate == GATE_WANTING ? NULL : (struct thread *)gate;
    return state.host;
}

void gc_gate_open(void)
{
    state.host = NULL;
    if (atomic_exchange(&state.gate, GATE_OPEN) > GATE_WANTING)
        futex_bump(&state.news);
}

bool gc_gate_send(void (*errand)(void))
{
    const nanoseconds began = os_now();
    const bool in_pause = pause_stage_of(atomic_load(&pause_state.word)) == PAUSE_FIRM;
    state.errand = errand;
    atomic_store(&state.errand_done, false);
    atomic_store(&state.errand_for, state.host);
    bool maybe_held = in_pause && !atomic_exchange(&state.host->excused, true);
    futex_bump(&state.news);
    for (;; maybe_held = in_pause && atomic_load(&state.errand_for)) {
        if (maybe_held)
            futex_wake_all(&pause_state.word);
        while (!load_relaxed(&state.errand_done) && os_now() < began + SPIN)
            os_spin();
        const uint32_t replies = atomic_load(&state.replies);
        if (atomic_load(&state.errand_done))
            return true;
        if (os_now() >= began + PATIENCE && atomic_exchange(&state.errand_for, NULL))
            return false;
        futex_wait(&state.replies, replies, os_now() + LOOK_AGAIN);
    }
}

/* As in a pause: either the host finds that it is no longer excused, or we find it awake. */
void gc_gate_recall(void)
{
    if (!atomic_exchange(&state.host->excused, false))
        return;
    for (const nanoseconds until = os_now() + SPIN; !(atomic_load(&state.host->state) & THREAD_DORMANT);)
        if (os_now() < until)
            os_spin();
        else
            os_sleep(SPIN);
}

void gc_gate_lend(void)
{
    atomic_store(&state.gate, (uintptr_t)pause_at_stage(atomic_load(&pause_state.word), PAUSE_OPEN) + GATE_LENT);
}

bool gc_gate_take_back(void)
{
    uintptr_t loan = atomic_load(&state.gate);
    return loan != GATE_OPEN && atomic_compare_exchange_strong(&state.gate, &loan, (uintptr_t)state.host);
}

void gc_gate_after_fork(void)
{
    state.host = NULL;
    atomic_store(&state.gate, GATE_OPEN);
}
