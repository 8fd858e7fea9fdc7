/* The table of the program's threads: one record for each, which the next thread reuses. dormancy.h has the protocol
 * behind `state`. */
#ifndef CORE_THREADS_THREAD_H
#define CORE_THREADS_THREAD_H

#include "core/heap/local_heap.h"
#include "core/signals/our_signal.h"
#include "core/signals/restart.h"

#include <sys/types.h>

enum thread_flag {
    THREAD_DORMANT = 1,
    THREAD_SIGNALLED = 2,
    THREAD_LENDING = 4,     /* dormant outside the allocator: its heaps may be taken */
    THREAD_HEAPS_TAKEN = 8, /* they have been */
    THREAD_NAP = 256,       /* the bits from here up count the times it went dormant */
};

enum thread_kind {
    THREAD_VACANT,
    THREAD_PREPARING, /* someone is filling the record in or emptying it */
    THREAD_OWN,       /* it registered itself, and finds its record through `this_thread` */
    THREAD_EXITING,   /* OWN, and past our destructor; it stays a mutator until the kernel says that it is gone */
    THREAD_FOREIGN,   /* the collector found it in /proc; it may have no thread-local storage */
    THREAD_SHADOW,    /* was FOREIGN, but has since registered itself in another record */
    THREAD_ZOMBIE,    /* the first thread, which the kernel lists until the process ends */
};

/* A thread's part in the ragged handshakes of ragged_answer.h. */
struct ragged_part {
    _Atomic uint64_t answer;
    _Atomic uint64_t noticed; /* the last round that the thread itself has seen */
    _Atomic unsigned deferring;
    uintptr_t deferred_at;             /* the stack pointer as `deferring` last rose from zero */
    _Atomic uintptr_t scanned_through; /* the task's, for what it leaves to `follow_up` */
};

/* Had the thread stayed in the call in which it was seen, until the signal was sent? */
enum proof { PROOF_NONE, PROOF_AWAITED, PROOF_WANTED /* the handler is waiting to hear */, PROOF_GIVEN };

/* A thread's part in summons.h. Whoever takes a timer out deletes it. */
struct summons {
    _Atomic signal_timer tick, waker;
    _Atomic uint32_t proof;
    struct blocked_call seen; /* the collector's until it sets THREAD_SIGNALLED, and then the handler's */
    unsigned interruptions;   /* likewise: the thread's count when it was seen */
    bool left_alone;          /* the collector's: at its last look, the thread slept where no signal may be sent */
    bool failed;              /* the collector's: it was left alone, or the kernel refused the signal */
};

/* Parts of `call_stack` that have been given out as stacks of their own, which is to say local arrays. While the thread
 * runs on one, the frames below it are live. Each range is a hull, and outlasts its arrays, whose end nobody reports.
 */
struct inner_stacks {
    struct range all;
    struct range contexts; /* those given to makecontext */
};

struct thread {
    _Alignas(CACHE_LINE) _Atomic uint64_t state;
    _Atomic uintptr_t sp;
    _Atomic enum thread_kind kind;
    pid_t tid;
    struct range stack;        /* with its guard, if glibc made it and all of it is readable above `sp`; else empty */
    uintptr_t frames_top;      /* in `stack`: the frames of the program's functions lie below this */
    struct range signal_stack; /* ours, which is no part of the roots unless `sp` is in it */
    uint64_t idle_state;       /* the collector's: `state` when it last saw the thread dormant before a round */

    struct local_heap *heaps[SPACE_COUNT];
    struct local_heap *former_heaps[SPACE_COUNT];
    _Atomic uint64_t resting_state;    /* `state` at the last look for long sleepers */
    _Atomic nanoseconds resting_since; /* the first look that found it so */
    _Atomic bool lagging;              /* it missed the last pause */
    _Atomic bool excused;              /* it may run during a pause, on the collector's behalf */
    _Atomic bool reaping;              /* someone is deciding whether to empty the record */
    bool masked;                       /* it has blocked our signal for the length of a call */
    unsigned handlers;                 /* the program's signal handlers that it is inside */
    struct restart restart;
    struct summons summons;
    bool needs_tick;          /* the collector's: it has been slow to answer, and did so only by signal */
    bool preempted;           /* likewise: see preemption.h */
    uint64_t state_at_muster; /* likewise: `state` as the last series of musters began */

    /* For precise mode, which scans each thread by itself. */
    struct ragged_part ragged;
    _Atomic uintptr_t context;       /* the signal frame, while it is in our handler */
    struct range call_stack;         /* like `stack`, but also the first thread's and one that the program supplied */
    struct inner_stacks inner;       /* only the thread itself widens them */
    uintptr_t stack_top;             /* no frame on its own stack lies above this; 0 if the thread is FOREIGN */
    uintptr_t thread_pointer;        /* 0 if the thread is FOREIGN */
    _Atomic bool allocates;          /* the runs in `mutator` are this thread's, not an earlier one's */
    struct mutator *_Atomic mutator; /* stays with the record */
};

struct this_thread {
    struct local_heap *malloc_heap; /* never NULL; `no_local_heap` while the thread lends its own, and for good when
                                       leaks are reported */
    struct thread *record;
    bool shared;  /* another task runs on this thread-local storage, so it says nothing about the caller */
    bool vforked; /* that task is a child of vfork, and it is the caller */
};
INTERNAL __thread struct this_thread this_thread;

struct threads {
    struct region records;
    _Atomic size_t count;
    _Atomic size_t foreign;      /* records ever made FOREIGN */
    _Atomic bool reading_stacks; /* the collector is reading `stack`s in place, so their threads must not end */
};
INTERNAL struct threads threads;

static inline struct thread *thread_at(size_t index)
{
    return (struct thread *)threads.records.start + index;
}

#define FOR_EACH_THREAD(thread_) \
    for (struct thread *thread_ = thread_at(0); (thread_) < thread_at(atomic_load(&threads.count)); (thread_)++)

/* Can it run the program's code? */
static inline bool thread_is_mutator(const struct thread *thread)
{
    const enum thread_kind kind = atomic_load(&thread->kind);
    return kind == THREAD_OWN || kind == THREAD_EXITING || kind == THREAD_FOREIGN;
}

/* The program's threads that are not dormant just now. */
size_t threads_awake(void);

void threads_after_fork(void);

/* The caller's heap for a space if it has one and is awake; otherwise `no_local_heap`. */
static ALWAYS_INLINE struct local_heap *thread_heap_at_hand(enum space space)
{
    const struct thread *self = this_thread.record;
    return likely(self && !(load_relaxed(&self->state) & THREAD_DORMANT) && self->heaps[space])
               ? self->heaps[space]
               : (struct local_heap *)&no_local_heap;
}

/* The caller's stack is about to become unsafe to read in place. */
void thread_withhold_stack(void);

/* A record in THREAD_PREPARING, or NULL if there is no memory. */
struct thread *thread_claim_record(void);
void thread_let_go_of_heaps(struct thread *thread);
/* Makes a FOREIGN record. */
bool thread_adopt_foreign(pid_t tid);
/* Empties the record if its thread is gone, and says whether it is. */
bool thread_reap(struct thread *thread);

#endif
