/* The table of threads: how a record is made, and how it is emptied for the next thread. */
#include "core/thread.h"

#include "core/os/stack_map.h"
#include "core/os/task.h"
#include "core/pause.h"
#include "core/process.h"
#include "core/ragged.h"
#include "core/settings.h"

#include <pthread.h>
#include <string.h>

/* Room for the program's own handlers too: those installed with SA_ONSTACK run here on a thread with no other. */
#define SIGNAL_STACK_BYTES (128 * KIB)

/* glibc discards the pages that lie further than this below an ending thread's stack pointer. */
#define WIPED_BYTES (24 * KIB)

__thread struct this_thread this_thread = {.malloc_heap = (struct local_heap *)&no_local_heap};
struct threads threads;

static struct {
    pthread_key_t key;
    bool has_key;
} farewell;

static struct range first_stack;

static void let_go_of_heaps(struct thread *thread)
{
    for (size_t space = 0; space < SPACE_COUNT; space++) {
        struct local_heap *local = thread->heaps[space];
        thread->heaps[space] = NULL;
        /* A heap that is busy here belonged to a thread that fork left behind in mid-change. */
        if (local && !load_relaxed(&local->busy))
            local_heap_let_go(local);
    }
}

/* The caller has made the record THREAD_PREPARING. */
static void empty_record(struct thread *thread)
{
    const uint64_t state = atomic_load(&thread->state);
    if (!(state & THREAD_RELIEVED))
        let_go_of_heaps(thread);
    memset(thread->heaps, 0, sizeof thread->heaps);
    thread->stack = thread->call_stack = (struct range){0, 0};
    thread->inner = (struct inner_stacks){0};
    thread->stack_top = thread->thread_pointer = 0;
    store_relaxed(&thread->context, 0);
    store_relaxed(&thread->allocates, false);
    store_relaxed(&thread->ragged.deferring, 0);
    thread->blocked_in = (struct call_site){0};
    thread->masked = false;
    thread->handlers = 0;
    store_relaxed(&thread->lagging, false);
    atomic_store(&thread->state, align_down(state, THREAD_NAP) + THREAD_NAP);
}

static bool change_kind(struct thread *thread, enum thread_kind from, enum thread_kind to)
{
    return atomic_compare_exchange_strong(&thread->kind, &from, to);
}

bool thread_reap(struct thread *thread)
{
    const enum thread_kind kind = atomic_load(&thread->kind);
    if (kind == THREAD_VACANT || kind == THREAD_PREPARING)
        return true;
    const pid_t tid = thread->tid;
    if (!os_thread_is_gone(os_pid(), tid))
        return false;
    /* The record may have been reaped and given to a new thread since we read it. */
    if (atomic_exchange(&thread->reaping, true))
        return false;
    if (thread->tid == tid && change_kind(thread, kind, THREAD_PREPARING)) {
        empty_record(thread);
        atomic_store(&thread->kind, THREAD_VACANT);
    }
    atomic_store(&thread->reaping, false);
    return true;
}

/* Returns a record in THREAD_PREPARING, or NULL if there is no memory. */
static struct thread *claim_record(void)
{
    for (;;) {
        FOR_EACH_THREAD(thread) {
            if (load_relaxed(&thread->kind) == THREAD_EXITING)
                thread_reap(thread);
            if (load_relaxed(&thread->kind) == THREAD_VACANT && change_kind(thread, THREAD_VACANT, THREAD_PREPARING))
                return thread;
        }
        size_t count = atomic_load(&threads.count);
        if (!region_ensure(&threads.records, (count + 1) * sizeof(struct thread)))
            return NULL;
        atomic_compare_exchange_strong(&threads.count, &count, count + 1);
    }
}

bool thread_adopt_foreign(pid_t tid)
{
    struct thread *thread = claim_record();
    if (!thread)
        return false;
    thread->tid = tid;
    atomic_fetch_add(&threads.foreign, 1);
    atomic_store(&thread->kind, THREAD_FOREIGN);
    return true;
}

/* glibc keeps an ended thread's stack for the next one, and the frames left in it would hide leaks. */
static NO_INLINE void wipe_dead_frames(const struct thread *self)
{
    pthread_attr_t attributes;
    if (!self->stack.end || pthread_getattr_np(pthread_self(), &attributes) != 0)
        return;
    void *lowest;
    size_t size;
    pthread_attr_getstack(&attributes, &lowest, &size);
    pthread_attr_destroy(&attributes);
    const size_t bytes = min_of(excess((uintptr_t)&attributes, (uintptr_t)lowest) / 2, WIPED_BYTES);
    explicit_bzero(__builtin_alloca(bytes), bytes);
}

/* Other destructors and glibc may still allocate. The heap that they get goes when the record is reaped. */
static void on_thread_exit(void *record)
{
    struct thread *self = record;
    thread_wake(self);
    if (settings.leaks == LEAKS_REPORT)
        wipe_dead_frames(self);
    thread_withhold_stack();
    this_thread.malloc_heap = (struct local_heap *)&no_local_heap;
    let_go_of_heaps(self);
    atomic_store(&self->kind, THREAD_EXITING);
}

void thread_withhold_stack(void)
{
    struct thread *self = this_thread.record;
    if (!self)
        return;
    self->stack.end = self->call_stack.end = 0;
    atomic_thread_fence(memory_order_seq_cst);
    /* The collector raises the flag and then checks that we are dormant, which we ceased to be before this load. */
    while (atomic_load(&threads.reading_stacks))
        os_sleep(10 * MICROSECOND);
}

static void note_stack(struct thread *self)
{
    self->thread_pointer = (uintptr_t)__builtin_thread_pointer();
    /* glibc puts the control block of any other thread at the top of its stack. */
    const bool is_first = range_has(first_stack, (uintptr_t)__builtin_frame_address(0));
    self->stack_top = is_first ? first_stack.end : self->thread_pointer;
    if (is_first)
        self->call_stack = first_stack;
}

static struct thread *register_caller(void)
{
    struct thread *self = claim_record();
    if (!self)
        return NULL;
    if (!self->signal_stack.start) {
        const void *stack = store_take(&heap.stacks, SIGNAL_STACK_BYTES);
        self->signal_stack = range_of((uintptr_t)stack, stack ? SIGNAL_STACK_BYTES : 0);
    }
    self->tid = os_tid();
    if (self->signal_stack.start && !process_is_sandboxed())
        signal_offer_stack(self->signal_stack);
    note_stack(self);
    ragged_excuse(self);
    this_thread.record = self;
    atomic_store(&self->kind, THREAD_OWN);
    if (farewell.has_key)
        pthread_setspecific(farewell.key, self);
    thread_poll();
    return self;
}

struct thread *thread_enter(void)
{
    struct thread *self = this_thread.record;
    if (unlikely(!self))
        return register_caller();
    if (unlikely(load_relaxed(&self->state) & THREAD_DORMANT))
        thread_wake(self);
    return self;
}

struct local_heap *thread_heap(enum space space)
{
    struct thread *self = thread_enter();
    if (unlikely(!self))
        return NULL;
    if (unlikely(!self->heaps[space]))
        self->heaps[space] = local_heap_adopt(space, self->former_heaps[space]);
    if (space == SPACE_MALLOC && self->heaps[space] && settings.leaks != LEAKS_REPORT)
        this_thread.malloc_heap = self->heaps[space];
    return self->heaps[space];
}

void thread_trim_heaps(void)
{
    struct thread *self = thread_enter();
    for (size_t space = 0; self && space < SPACE_COUNT; space++)
        if (self->heaps[space])
            local_heap_trim(self->heaps[space]);
}

size_t threads_awake(void)
{
    size_t awake = 0;
    FOR_EACH_THREAD(thread)
        awake += thread_is_mutator(thread) && !(load_relaxed(&thread->state) & THREAD_DORMANT);
    return awake;
}

void threads_init(void)
{
    region_open(&threads.records, GIB);
    first_stack = stack_map_first_thread();
    farewell.has_key = pthread_key_create(&farewell.key, on_thread_exit) == 0;
}

void threads_after_fork(void)
{
    atomic_store(&threads.reading_stacks, false);
    FOR_EACH_THREAD(thread) {
        store_relaxed(&thread->reaping, false);
        if (thread == this_thread.record) {
            thread->tid = os_tid();
            store_relaxed(&thread->lagging, false);
            atomic_fetch_and(&thread->state, ~(uint64_t)THREAD_SIGNALLED);
        } else if (load_relaxed(&thread->kind) != THREAD_VACANT) {
            empty_record(thread);
            store_relaxed(&thread->kind, THREAD_VACANT);
        }
    }
}
