/* One scan of all stacks: a handshake, and then the collector's pass over the fibers. */
#ifndef PRECISE_API_STACKS_SCAN_H
#define PRECISE_API_STACKS_SCAN_H

#include "core/threads/thread.h"

enum scan_purpose {
    SCAN_TO_MARK,
    SCAN_TO_CLOSE,  /* if it finds nothing new, marking ends */
    SCAN_TO_MOVE,   /* leaves out the named locals that can be updated */
    SCAN_TO_VERIFY, /* finds only named locals, and words that would point into the heap but for an undescribed tag */
    SCAN_TO_WATCH,  /* in a standstill: finds what a closing scan would, and says whose it is */
};

/* Each function may run on any thread, in a signal handler, and a little after the scan has ended. */
struct stack_scan {
    enum scan_purpose purpose;
    void (*found)(uintptr_t word);   /* a word that points into the heap, and may be anything */
    void (*run)(struct range cells); /* cells that a thread has been granted and has not used; may be NULL */
    void (*cloned)(void);            /* a stack is in the fast copy of an RTGC_CLONED; may be NULL */
    /* For SCAN_TO_WATCH alone. The first takes the place of `found` in stacks; `thread` is NULL for a suspended one. */
    void (*held)(const struct thread *thread, uintptr_t word);
    void (*stands)(const struct thread *thread, struct range live);
};

struct scanning {
    const struct stack_scan *_Atomic scan;
    _Atomic uint64_t open_round; /* the handshake's round, until the pass has ended; otherwise 0 */
    /* In a closing scan a thread that has answered may read a local of one that has not, which then overwrites it. So
     * loads from every running stack take the slow path, and shade what they read. */
    _Atomic bool watching;
    _Atomic bool stubs_linger;      /* the scan is to look for named locals that keep them */
    _Atomic uint64_t stale_threads; /* where it found some, by index modulo 64 */
};
INTERNAL struct scanning scanning;

static inline bool scan_marks(const struct stack_scan *scan)
{
    return scan->purpose == SCAN_TO_MARK || scan->purpose == SCAN_TO_CLOSE;
}

/* The round of a scan that the thread has answered and the collector has not finished, or 0. */
static inline uint64_t scan_open_for(const struct thread *self)
{
    const uint64_t round = load_relaxed(&self->ragged.noticed);
    return atomic_load(&scanning.open_round) == round ? round : 0;
}

static inline uint64_t scan_thread_bit(const struct thread *thread)
{
    return (uint64_t)1 << (size_t)(thread - thread_at(0)) % 64;
}

#endif
