#include "core/threads/registration.h"

#include "core/base/settings.h"
#include "core/os/self.h"
#include "core/signals/our_signal.h"
#include "core/threads/dormancy.h"
#include "core/threads/ragged_answer.h"
#include "core/threads/stack_map.h"

#include <pthread.h>

/* Room for the program's own handlers too: those installed with SA_ONSTACK run here on a thread with no other. */
#define SIGNAL_STACK_BYTES (128 * KIB)

/* glibc discards the pages that lie further than this below an ending thread's stack pointer. */
#define WIPED_BYTES (24 * KIB)

#define KEYS_WITHOUT_ALLOCATION 32

static struct {
    pthread_key_t key;
    bool has_key;
} exit_hook;

static struct range first_stack;

static NO_INLINE size_t bytes_to_wipe(const struct thread *self)
{
    pthread_attr_t attributes;
    if (!self->stack.end || pthread_getattr_np(pthread_self(), &attributes) != 0)
        return 0;
    void *lowest;
    size_t size;
    pthread_attr_getstack(&attributes, &lowest, &size);
    pthread_attr_destroy(&attributes);
    return min_of(excess((uintptr_t)&attributes, (uintptr_t)lowest) / 2, WIPED_BYTES);
}

/* glibc keeps an ended thread's stack for the next one, and the frames left in it would hide leaks. This has no frame
 * of its own, through whose gaps they would show. The caller is no leaf, so it has nothing in the red zone. */
static ALWAYS_INLINE void wipe_dead_frames(const struct thread *self)
{
    size_t bytes = bytes_to_wipe(self);
    uintptr_t start = os_stack_pointer() - bytes;
    __asm__ volatile("rep stosb" : "+D"(start), "+c"(bytes) : "a"(0) : "memory");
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
    thread_let_go_of_heaps(self);
    atomic_store(&self->kind, THREAD_EXITING);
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
    struct thread *self = thread_claim_record();
    if (!self)
        return NULL;
    if (!self->signal_stack.start) {
        const void *stack = store_take(&heap.stacks, SIGNAL_STACK_BYTES);
        self->signal_stack = range_of((uintptr_t)stack, stack ? SIGNAL_STACK_BYTES : 0);
    }
    self->tid = os_tid();
    if (self->signal_stack.start && !self_is_sandboxed())
        signal_offer_stack(self->signal_stack);
    note_stack(self);
    ragged_excuse(self);
    this_thread.record = self;
    atomic_store(&self->kind, THREAD_OWN);
    if (exit_hook.has_key)
        pthread_setspecific(exit_hook.key, self);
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

/* A libc in another namespace gives out keys from zero too, and shares each thread's values with ours. So this takes
 * the last key whose value needs no allocation. */
static bool create_exit_key(void)
{
    pthread_key_t keys[KEYS_WITHOUT_ALLOCATION];
    size_t count = 0;
    while (count < COUNT_OF(keys) && pthread_key_create(&keys[count], on_thread_exit) == 0)
        if ((exit_hook.key = keys[count++]) >= KEYS_WITHOUT_ALLOCATION - 1)
            break;
    for (size_t i = 0; i + 1 < count; i++)
        pthread_key_delete(keys[i]);
    return count > 0;
}

void threads_init(void)
{
    region_open(&threads.records, GIB);
    first_stack = stack_map_first_thread();
    exit_hook.has_key = create_exit_key();
}
