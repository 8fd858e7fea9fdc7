/* Objects with descriptors: typed ones, the program's own kinds, gcj's and finalized ones. */
#include "compat/libgc/frontend/libgc.h"

#include <stdio.h>
#include <stdlib.h>

/* gc_mark.h leaves the numbers below this to the program. */
#define RESERVED_PROCEDURES 8
#define FREE_LISTS 129
#define MARK_STACK_WORDS 16
/* The descriptor is the second word of what an object's first word points to. */
#define GCJ_DESCRIPTOR ((gc_descriptor)(-24) + GC_BY_OBJECT)
/* That with which the procedure of debugging gcj objects is called. */
#define GCJ_DEBUG_ENVIRONMENT 1

typedef gc_word *(*mark_procedure)(void *object, gc_word *top, gc_word *limit, gc_word environment);
typedef int (*disclaim_procedure)(void *object);
typedef void (*describe_function)(void *object, char *text);

/* libgc's struct GC_finalizer_closure has the same layout. */
typedef struct gc_finalizer closure;

/* They change under the lock. */
static struct {
    mark_procedure procedures[GC_PROCEDURES];
    unsigned procedure_count;
    disclaim_procedure disclaimers[GC_MOST_KINDS];
    describe_function describers[GC_MOST_KINDS];
    enum gc_kind finalized; /* 0 until there is such a kind */
} kinds = {.procedure_count = RESERVED_PROCEDURES};

EXPORT int GC_gcj_kind, GC_gcj_debug_kind;

enum gc_kind libgc_known_kind(int kind, const char *caller)
{
    if ((unsigned)kind >= GC_KIND_TYPED && !bridge.has_kind((enum gc_kind)kind))
        libgc_stop(caller, "was given a kind of object that does not exist");
    return (enum gc_kind)kind;
}

API(gc_word, GC_make_descriptor, (const gc_word *bitmap, size_t words))
{
    bridge.lock();
    const gc_descriptor descriptor = bridge.make_descriptor(bitmap, words);
    bridge.unlock();
    return descriptor;
}

API(void *, GC_malloc_explicitly_typed, (size_t bytes, gc_word descriptor))
{
    return bridge.allocate_typed(bytes, descriptor, 0);
}
ALSO(GC_malloc_explicitly_typed_ignore_off_page, GC_malloc_explicitly_typed);

API(void *, GC_calloc_explicitly_typed, (size_t count, size_t size, gc_word descriptor))
{
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes))
        bytes = SIZE_MAX;
    return bridge.allocate_typed(bytes, descriptor, count > 1 && descriptor ? size : 0);
}

/* The collector has no use for them, but a program may keep lists of its own there. They are roots. */
API(void **, GC_new_free_list_inner, (void))
{
    void **lists = calloc(FREE_LISTS, sizeof *lists);
    if (!lists)
        libgc_stop("GC_new_free_list", "found no memory");
    return lists;
}
ALSO(GC_new_free_list, GC_new_free_list_inner);

/* Objects are cleared whether or not the program asks for that. */
API(unsigned, GC_new_kind_inner, (void **lists, gc_word descriptor, int adds_size, int clears))
{
    (void)lists, (void)clears;
    const enum gc_kind kind = bridge.add_kind((struct gc_kind_rule){descriptor, adds_size});
    if (kind == GC_MOST_KINDS)
        libgc_stop("GC_new_kind", "has been called too often");
    return kind;
}

API(unsigned, GC_new_kind, (void **lists, gc_word descriptor, int adds_size, int clears))
{
    bridge.lock();
    const unsigned kind = GC_new_kind_inner(lists, descriptor, adds_size, clears);
    bridge.unlock();
    return kind;
}

static void set_procedure(unsigned number, mark_procedure procedure)
{
    kinds.procedures[number] = procedure;
    if (procedure)
        bridge.expect_procedures();
}

API(unsigned, GC_new_proc_inner, (mark_procedure procedure))
{
    if (kinds.procedure_count == GC_PROCEDURES)
        libgc_stop("GC_new_proc", "has been called too often");
    set_procedure(kinds.procedure_count, procedure);
    return kinds.procedure_count++;
}

API(unsigned, GC_new_proc, (mark_procedure procedure))
{
    bridge.lock();
    const unsigned number = GC_new_proc_inner(procedure);
    bridge.unlock();
    return number;
}

void libgc_call_procedure(unsigned number, void *object, uint64_t environment)
{
    gc_word stack[MARK_STACK_WORDS];
    if (kinds.procedures[number] &&
        kinds.procedures[number](object, stack, stack + MARK_STACK_WORDS, environment) != stack)
        libgc_refuse("a mark procedure that pushes by other means than GC_mark_and_push");
}

API(void, GC_init_gcj_malloc, (int number, mark_procedure procedure))
{
    if (number < 0 || number >= GC_PROCEDURES)
        libgc_stop(__func__, "was given a number that no mark procedure can have");
    bridge.lock();
    if (!GC_gcj_kind) {
        set_procedure((unsigned)number, procedure);
        const gc_word by_procedure =
            ((gc_word)GCJ_DEBUG_ENVIRONMENT * (GC_PROCEDURES + 1) + (gc_word)number) * GC_DESCRIPTOR_TAGS +
            GC_BY_PROCEDURE;
        GC_gcj_kind = (int)GC_new_kind_inner(NULL, GCJ_DESCRIPTOR, false, true);
        GC_gcj_debug_kind = (int)GC_new_kind_inner(NULL, procedure ? by_procedure : GCJ_DESCRIPTOR, false, true);
    }
    bridge.unlock();
}

/* An object of a kind that the function `initialiser` makes, with `first` in its first word. */
static void **allocate_headed(int kind, size_t bytes, const void *first, const char *complaint)
{
    if (!kind)
        libgc_stop(complaint, "must be called before objects of its kind are allocated");
    const void **object = bridge.allocate((enum gc_kind)kind, bytes, 0);
    if (object)
        *object = first;
    return (void **)object;
}

API(void *, GC_gcj_malloc, (size_t bytes, void *type))
{
    return allocate_headed(GC_gcj_kind, bytes, type, "GC_init_gcj_malloc");
}
ALSO(GC_gcj_malloc_ignore_off_page, GC_gcj_malloc);

API(void *, GC_debug_gcj_malloc, (size_t bytes, void *type, const char *file, int line))
{
    return libgc_note_origin(allocate_headed(GC_gcj_debug_kind, bytes, type, "GC_init_gcj_malloc"), file, line);
}

static void add_disclaimer(enum gc_kind kind, disclaim_procedure procedure, bool keeps_referents)
{
    kinds.disclaimers[kind] = procedure;
    bridge.add_disclaimer(kind, keeps_referents && !GC_find_leak);
}

API(void, GC_register_disclaim_proc, (int kind, disclaim_procedure procedure, int keeps_referents))
{
    if (libgc_known_kind(kind, __func__) < GC_KIND_FIRST_CUSTOM)
        libgc_refuse("GC_register_disclaim_proc for a built-in kind");
    bridge.lock();
    add_disclaimer((enum gc_kind)kind, procedure, keeps_referents);
    bridge.unlock();
}

bool libgc_disclaim(struct gc_object object)
{
    return !kinds.disclaimers[object.kind] || !kinds.disclaimers[object.kind](object.start);
}

/* The first word leads to the closure, and the program's object follows it. */
static int finalize(void *start)
{
    const closure **first = start;
    if (*first)
        (*first)->function(first + 1, (*first)->data);
    return false;
}

API(void, GC_init_finalized_malloc, (void))
{
    bridge.lock();
    if (!kinds.finalized) {
        kinds.finalized = (enum gc_kind)GC_new_kind_inner(NULL, GC_BY_LENGTH, true, true);
        add_disclaimer(kinds.finalized, finalize, true);
    }
    bridge.unlock();
}

API(void *, GC_finalized_malloc, (size_t bytes, const closure *finalizer))
{
    void **start = allocate_headed((int)kinds.finalized, bytes + min_of(sizeof(closure *), SIZE_MAX - bytes), finalizer,
                                   "GC_init_finalized_malloc");
    return start ? start + 1 : NULL;
}

API(void, GC_register_describe_type_fn, (int kind, describe_function function))
{
    kinds.describers[libgc_known_kind(kind, __func__)] = function;
}

void libgc_name_type(struct gc_object object, char *text)
{
    static const char *const names[] = {"atomic", "normal", "uncollectable", "atomic uncollectable", "typed"};
    if (kinds.describers[object.kind]) {
        text[0] = '\0';
        kinds.describers[object.kind](object.start, text);
        text[LIBGC_TYPE_BYTES - 1] = '\0';
    } else if (object.kind < COUNT_OF(names)) {
        snprintf(text, LIBGC_TYPE_BYTES, "%s", names[object.kind]);
    } else {
        snprintf(text, LIBGC_TYPE_BYTES, "kind %d", (int)object.kind);
    }
}
