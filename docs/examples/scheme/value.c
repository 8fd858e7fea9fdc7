#include "value.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { BUCKETS = 256, MOST_NESTING = 100 };

static symbol *buckets[BUCKETS];
static pthread_mutex_t symbols_lock = PTHREAD_MUTEX_INITIALIZER;

void out_of_memory(void)
{
    fputs("out of memory\n", stderr);
    exit(EXIT_FAILURE);
}

void values_start(void)
{
    static const rtgc_value_format format = {.address_mask = ADDRESS_MASK, .references = {{TAG_MASK, OBJECT_TAG}}};
    if (!rtgc_values_describe(&format))
        abort();
    for (size_t i = 0; i < BUCKETS; i++)
        rtgc_root_add(&buckets[i]);
}

value make_string(const char *text, size_t length)
{
    return box(memcpy(allocated(rtgc_new_data(length + 1)), text, length), STRING);
}

value intern(const char *name, size_t length)
{
    size_t hash = 0;
    for (size_t i = 0; i < length; i++)
        hash = hash * 31 + (unsigned char)name[i];
    symbol **bucket = &buckets[hash % BUCKETS];
    pthread_mutex_lock(&symbols_lock);
    symbol *found = rtgc_get(bucket);
    while (found && (strncmp(found->name, name, length) != 0 || found->name[length]))
        found = found->next;
    if (!found) {
        found = allocated(rtgc_new_flex(&symbol_type, length + 1));
        memcpy(found->name, name, length);
        rtgc_store(found, global, NOTHING);
        rtgc_store(found, next, rtgc_get(bucket));
        rtgc_set(bucket, found);
    }
    pthread_mutex_unlock(&symbols_lock);
    return box(found, SYMBOL);
}

static void print_within(value v, int depth)
{
    if (depth > MOST_NESTING) {
        fputs("...", stdout);
    } else if (is_number(v)) {
        printf("%.15g", real_of(v));
    } else if (is_a(v, SYMBOL) || is_a(v, STRING)) {
        fputs(is_a(v, SYMBOL) ? ((symbol *)unbox(v))->name : (const char *)unbox(v), stdout);
    } else if (is_a(v, PAIR)) {
        for (const char *before = "("; is_a(v, PAIR); v = cdr(v), before = " ") {
            fputs(before, stdout);
            print_within(car(v), depth + 1);
        }
        if (!is(v, NIL)) {
            fputs(" . ", stdout);
            print_within(v, depth + 1);
        }
        putchar(')');
    } else {
        fputs(is(v, NIL) ? "()" : is(v, TRUE) ? "#t" : is(v, FALSE) ? "#f" : "#<object>", stdout);
    }
}

void print(value v)
{
    print_within(v, 0);
}
