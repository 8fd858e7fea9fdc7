/* The program's threads, and what the collector may assume about each.
 *
 *   RUNNING --enters a blocking call, or answers the collector--> DORMANT
 *      ^                                                             |
 *      +------- wakes: returns, runs a handler, is cancelled --------+
 *
 * While a thread is DORMANT all its registers are in memory at or above `sp`, and it runs none of the program's code.
 * Waking is the barrier: the thread sets RUNNING and then looks at the pause, while the collector announces the pause
 * and then looks at the thread, so at least one of them sees the other. A thread that finds a pause goes DORMANT again.
 *
 * SIGNALLED is set by the collector, on a RUNNING thread only, before it sends the signal, and cleared by the handler.
 * A thread that goes DORMANT with it set takes or blocks the signal first, so that its call is not interrupted. */
#ifndef CORE_THREAD_H
#define CORE_THREAD_H

#include "core/local_heap.h"
#include "core/os/restart.h"

#include <sys/types.h>

enum thread_flag {
    THREAD_DORMANT = 1,
    THREAD_SIGNALLED = 2,
    THREAD_LENDING = 4,  /* dormant outside the allocator: its heaps may be taken */
    THREAD_RELIEVED = 8, /* they have been */
    THREAD_NAP = 256,    /* the bits from here up count the times it went dormant */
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

/* A thread's part in the ragged handshakes of ragged.h. */
struct ragged_part {
    _Atomic uint64_t answer;
    _Atomic uint64_t noticed; /* the last round that the thread itself has seen */
    _Atomic unsigned deferring;
    uintptr_t deferred_at;             /* the stack pointer as `deferring` last rose from zero */
    _Atomic uintptr_t scanned_through; /* the task's, for what it leaves to `follow_up` */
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
    _Atomic uint64_t resting_state; /* `state` at the last look for long sleepers */
    _Atomic bool lagging;           /* it missed the last pause */
    _Atomic bool reaping;           /* someone is deciding whether to empty the record */
    bool masked;                    /* it has blocked our signal for the length of a call */
    unsigned handlers;              /* the program's signal handlers that it is inside */
    _Atomic unsigned interruptions; /* and that it has ever entered */
    struct call_site blocked_in;    /* where the collector last saw it blocked outside a shim */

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

void threads_init(void);
void threads_after_fork(void);

/* The caller's record, registered and awake. NULL only if there is no memory for one. */
struct thread *thread_enter(void);
/* The caller's heap for a space. Valid until the thread next goes dormant. NULL if there is no memory for one. */
struct local_heap *thread_heap(enum space space);
/* The same if the caller has one and is awake; otherwise `no_local_heap`. */
static ALWAYS_INLINE struct local_heap *thread_heap_at_hand(enum space space)
{
    const struct thread *self = this_thread.record;
    return likely(self && !(load_relaxed(&self->state) & THREAD_DORMANT) && self->heaps[space])
               ? self->heaps[space]
               : (struct local_heap *)&no_local_heap;
}
void thread_trim_heaps(void);
/* The caller's stack is about to become unsafe to read in place. */
void thread_withhold_stack(void);

/* Makes a FOREIGN record. */
bool thread_adopt_foreign(pid_t tid);
/* Empties the record if its thread is gone, and says whether it is. */
bool thread_reap(struct thread *thread);

enum relief { RELIEVE_LONG_SLEEPERS, RELIEVE_ALL };
/* Takes the heaps that sleeping threads have mail in, so that others can tend them. */
void threads_relieve_sleepers(enum relief relief);

/* The transitions. `sp` is below everything that holds the thread's registers. */
void thread_sleep(struct thread *self, uintptr_t sp, enum thread_flag lending);
void thread_wake(struct thread *self);

/* Calls a function of up to six integer or pointer arguments with the calling thread dormant. The function may block,
 * be cancelled or call `free`, but may not move the program's pointers. */
typedef long (*blocking_function)(long, long, long, long, long, long);
long thread_call_dormant(long a, long b, long c, long d, long e, long f, blocking_function function);

/* The system call itself, dormant. Returns a negated errno value on failure. */
long thread_perform_dormant(const struct system_call *call);
/* futex_wait, dormant. */
void thread_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline);
/* Sleeps, dormant. A signal may cut it short. */
void thread_nap(nanoseconds length);
/* Answers the collector if it is waiting for this thread. */
void thread_poll(void);

/* Brackets one of the program's signal handlers, which must run awake whatever it interrupted. */
struct interruption {
    struct thread *thread;
    uintptr_t sp;
    uint64_t state;
    bool masked;
};
struct interruption thread_begin_handler(void);
void thread_end_handler(struct interruption interruption);

#endif
