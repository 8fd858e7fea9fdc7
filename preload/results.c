/* A typed object that a thread returns is known only to libc until the thread is joined, so it is held meanwhile. */
#include "core/client.h"
#include "preload/shim.h"

#include <pthread.h>
#include <stdlib.h>

/* Entries are reused and never freed. */
struct result {
    _Atomic pthread_t thread; /* 0 if the entry is vacant */
    void *_Atomic held;
    struct result *next;
};

static struct result *_Atomic results;

static void release_result(pthread_t thread)
{
    for (struct result *entry = atomic_load(&results); entry; entry = entry->next) {
        void *held = atomic_load(&entry->thread) == thread ? atomic_exchange(&entry->held, NULL) : NULL;
        if (held) {
            atomic_store(&entry->thread, 0);
            client_release(held);
        }
    }
}

static bool is_joinable(void)
{
    pthread_attr_t attributes;
    int state = PTHREAD_CREATE_JOINABLE;
    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getdetachstate(&attributes, &state);
        pthread_attr_destroy(&attributes);
    }
    return state == PTHREAD_CREATE_JOINABLE;
}

static struct result *claim_entry(void)
{
    for (struct result *entry = atomic_load(&results); entry; entry = entry->next) {
        pthread_t vacant = 0;
        if (atomic_compare_exchange_strong(&entry->thread, &vacant, pthread_self()))
            return entry;
    }
    struct result *entry = calloc(1, sizeof *entry);
    if (!entry)
        return NULL;
    store_relaxed(&entry->thread, pthread_self());
    entry->next = atomic_load(&results);
    while (!atomic_compare_exchange_weak(&results, &entry->next, entry)) {
    }
    return entry;
}

void *shim_thread_result(void *result)
{
    /* An earlier thread with this identity may have been detached after it ended. */
    release_result(pthread_self());
    void *held = client_hold(result);
    if (!held)
        return result;
    if (!is_joinable()) {
        client_release(held);
        return result;
    }
    struct result *entry = claim_entry();
    if (entry)
        atomic_store(&entry->held, held);
    return held;
}

EXPORT void pthread_exit(void *result)
{
    NEXT_AS(void (*)(void *), "pthread_exit")(shim_thread_result(result));
    __builtin_unreachable();
}

long shim_kind_joins(const struct shimmed_call *call)
{
    const long error = call_dormant(call);
    if ((int)error == 0)
        release_result((pthread_t)call->argument[0]);
    return error;
}
