/* Hash tables on identity, with open addressing. In a table with weak keys, the entry for an object is an ephemeron. */
#include "scheme.h"

#include <pthread.h>

enum { LEAST_CAPACITY = 8 };

struct entry {
    value key, datum;
    rtgc_ephemeron *weak; /* in place of those two */
    uint32_t hash;
    bool used;
};

typedef struct storage {
    size_t capacity, used;
    struct entry entries[];
} storage;
RTGC_TAIL_TYPE(storage_type, storage, entries, entries[0].key, entries[0].datum, entries[0].weak);

typedef struct table {
    storage *storage;
    bool has_weak_keys;
    pthread_mutex_t lock;
} table;
RTGC_TYPE(table_type, table, storage);

static uint32_t hash_of(value key)
{
    return is_object(key) ? rtgc_hash(unbox(key)) : (uint32_t)((key.bits ^ key.bits >> 32) * 0x9e3779b97f4a7c15U >> 32);
}

static bool is_alive(const struct entry *entry)
{
    return entry->used && !(entry->weak && rtgc_ephemeron_is_cleared(entry->weak));
}

static bool has_key(const struct entry *entry, value key)
{
    return entry->weak ? is_object(key) && rtgc_ephemeron_has_key(entry->weak, unbox(key))
                       : rtgc_value_same(entry->key, key);
}

/* The key's entry, or the unused one that it would get. */
static struct entry *probe(storage *in, value key)
{
    const uint32_t hash = hash_of(key);
    size_t index = hash % in->capacity;
    while (in->entries[index].used && !(in->entries[index].hash == hash && has_key(&in->entries[index], key)))
        index = (index + 1) % in->capacity;
    return &in->entries[index];
}

static size_t count_alive(const storage *in)
{
    size_t count = 0;
    for (size_t i = 0; i < in->capacity; i++)
        count += is_alive(&in->entries[i]);
    return count;
}

static storage *new_storage(size_t count)
{
    const size_t capacity = LEAST_CAPACITY + 4 * count;
    storage *made = allocated(RTGC_NEW_VECTOR(storage_type, capacity));
    made->capacity = capacity;
    return made;
}

/* It leaves out the entries that have been cleared, and revives none of the others' keys. */
static storage *rebuild(const storage *old)
{
    storage *made = new_storage(count_alive(old));
    for (const struct entry *entry = old->entries; entry < old->entries + old->capacity; entry++) {
        if (!is_alive(entry))
            continue;
        size_t index = entry->hash % made->capacity;
        while (made->entries[index].used)
            index = (index + 1) % made->capacity;
        rtgc_copy(&made->entries[index], entry, sizeof *entry);
        made->used++;
    }
    return made;
}

/* (make-table weak-keys?) */
static value make_table(struct machine *machine, const value *arguments)
{
    (void)machine;
    table *made = allocated(RTGC_NEW(table_type));
    made->has_weak_keys = !is(arguments[0], FALSE);
    pthread_mutex_init(&made->lock, NULL);
    rtgc_store(made, storage, new_storage(0));
    return box(made, TABLE);
}

static table *lock(struct machine *machine, value v)
{
    table *locked = object_of(machine, v, TABLE);
    pthread_mutex_lock(&locked->lock);
    return locked;
}

static value unlock(table *locked, value result)
{
    pthread_mutex_unlock(&locked->lock);
    return result;
}

static value table_set(struct machine *machine, const value *arguments)
{
    table *self = lock(machine, arguments[0]);
    const value key = arguments[1], datum = arguments[2];
    if (2 * self->storage->used >= self->storage->capacity)
        rtgc_store(self, storage, rebuild(self->storage));
    struct entry *entry = probe(self->storage, key);
    if (entry->weak) {
        rtgc_ephemeron_set_tagged(entry->weak, datum);
    } else if (self->has_weak_keys && is_object(key)) {
        rtgc_store(entry, weak, allocated(rtgc_ephemeron_new_tagged(unbox(key), datum)));
    } else {
        rtgc_store(entry, key, key);
        rtgc_store(entry, datum, datum);
    }
    self->storage->used += !entry->used;
    entry->used = true;
    entry->hash = hash_of(key);
    return unlock(self, datum);
}

/* (table-ref table key default) */
static value table_ref(struct machine *machine, const value *arguments)
{
    table *self = lock(machine, arguments[0]);
    const struct entry *entry = probe(self->storage, arguments[1]);
    return unlock(self, !entry->used  ? arguments[2]
                        : entry->weak ? rtgc_ephemeron_tagged_value(entry->weak)
                                      : entry->datum);
}

static value table_count(struct machine *machine, const value *arguments)
{
    table *self = lock(machine, arguments[0]);
    return unlock(self, number((double)count_alive(self->storage)));
}

void define_table_primitives(void)
{
    define_primitive("make-table", 1, make_table);
    define_primitive("table-set!", 3, table_set);
    define_primitive("table-ref", 3, table_ref);
    define_primitive("table-count", 1, table_count);
}
