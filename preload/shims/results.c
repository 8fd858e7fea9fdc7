/* A typed object that a thread returns is known only to libc until the thread is joined, so it is held meanwhile. */
#include "core/heap/client.h"
#include "preload/shims/kinds.h"

#include <pthread.h>

#define BEING_RELEASED ((pthread_t)1)

/* Entries are reused and never freed. They are metadata, so that one can be had at the heap limit. */
struct result {
    _Atomic pthread_t thread; /* 0 if the entry is vacant */
    const void *_Atomic value;
    struct temp_root *_Atomic root;
    struct result *next;
};

static struct result *_Atomic results;

static bool matches(const struct result *entry, const void *value, bool equal)
{
    return atomic_load(&entry->root) && (atomic_load(&entry->value) == value) == equal;
}

/* Releases one result of threads with this identity: one that is `value`, or one that is not. A new thread may have the
 * identity as soon as the join has ended, and may end before the joiner gets here. */
static bool release_result(pthread_t thread, const void *value, bool equal)
{
    for (struct result *entry = atomic_load(&results); entry; entry = entry->next) {
        pthread_t owner = thread;
        if (!matches(entry, value, equal) || !atomic_compare_exchange_strong(&entry->thread, &owner, BEING_RELEASED))
            continue;
        const bool still_matches = matches(entry, value, equal);
        if (still_matches)
            client_remove_root(atomic_exchange(&entry->root, NULL));
        atomic_store(&entry->thread, still_matches ? 0 : thread);
        if (still_matches)
            return true;
    }
    return false;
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
    struct result *entry = store_take(&heap.metadata, sizeof *entry);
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
    while (release_result(pthread_self(), result, false)) {
    }
    struct temp_root *root = client_add_root(result);
    if (root && !is_joinable()) {
        client_remove_root(root);
        return result;
    }
    /* With no entry the root stays for good. */
    struct result *entry = root ? claim_entry() : NULL;
    if (entry) {
        atomic_store(&entry->value, result);
        atomic_store(&entry->root, root);
    }
    return result;
}

EXPORT void pthread_exit(void *result)
{
    NEXT_AS(void (*)(void *), "pthread_exit")(shim_thread_result(result));
    __builtin_unreachable();
}

/* The thread may have ended, and then nobody will ever ask for its result. */
EXPORT int pthread_detach(pthread_t thread)
{
    while (release_result(thread, NULL, false)) {
    }
    return NEXT(pthread_detach)(thread);
}

long shim_kind_joins(const struct shimmed_call *call)
{
    void *unwanted = NULL, **value = call->argument[1] ? (void **)call->argument[1] : &unwanted;
    struct shimmed_call changed = *call;
    changed.argument[1] = (long)value;
    const long error = call_dormant(&changed);
    if ((int)error == 0)
        release_result((pthread_t)call->argument[0], *value, true);
    return error;
}
