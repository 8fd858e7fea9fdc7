/* Numbers, pairs, vectors, errors and output. */
#include "scheme.h"

#include <stdio.h>

#define MOST_LENGTH ((size_t)1 << 32)
#define MOST_INTEGER ((size_t)1 << 53)

static double real_at(struct machine *machine, value v)
{
    if (!is_number(v))
        fail(machine, "not a number");
    return real_of(v);
}

static value multiply(struct machine *machine, const value *arguments)
{
    return number(real_at(machine, arguments[0]) * real_at(machine, arguments[1]));
}

static value divide(struct machine *machine, const value *arguments)
{
    return number(real_at(machine, arguments[0]) / real_at(machine, arguments[1]));
}

static value modulo(struct machine *machine, const value *arguments)
{
    const size_t divisor = index_of(machine, arguments[1], MOST_INTEGER);
    if (!divisor)
        fail(machine, "division by zero");
    return number((double)(index_of(machine, arguments[0], MOST_INTEGER) % divisor));
}

static value is_same(struct machine *machine, const value *arguments)
{
    (void)machine;
    return boolean(rtgc_value_same(arguments[0], arguments[1]));
}

static value set_car(struct machine *machine, const value *arguments)
{
    rtgc_store((pair *)object_of(machine, arguments[0], PAIR), car, arguments[1]);
    return arguments[1];
}

static value set_cdr(struct machine *machine, const value *arguments)
{
    rtgc_store((pair *)object_of(machine, arguments[0], PAIR), cdr, arguments[1]);
    return arguments[1];
}

static value fill(vector *made, size_t kept, size_t length, value filler)
{
    rtgc_store(made, length, length);
    for (value *item = made->items + kept; item < made->items + length; item++)
        rtgc_set(item, filler);
    return box(made, VECTOR);
}

static value make_vector(struct machine *machine, const value *arguments)
{
    const size_t length = index_of(machine, arguments[0], MOST_LENGTH);
    return fill(allocated(RTGC_NEW_VECTOR(vector_type, length)), 0, length, arguments[1]);
}

static value vector_resize(struct machine *machine, const value *arguments)
{
    const vector *old = object_of(machine, arguments[0], VECTOR);
    const size_t length = index_of(machine, arguments[1], MOST_LENGTH), had = rtgc_load(old, length);
    return fill(allocated(rtgc_resize(old, had, length)), had < length ? had : length, length, arguments[2]);
}

static value vector_length(struct machine *machine, const value *arguments)
{
    return number((double)rtgc_load((vector *)object_of(machine, arguments[0], VECTOR), length));
}

static value *item_at(struct machine *machine, const value *arguments)
{
    vector *whole = object_of(machine, arguments[0], VECTOR);
    return &whole->items[index_of(machine, arguments[1], rtgc_load(whole, length))];
}

static value vector_ref(struct machine *machine, const value *arguments)
{
    return rtgc_get(item_at(machine, arguments));
}

static value vector_set(struct machine *machine, const value *arguments)
{
    rtgc_set(item_at(machine, arguments), arguments[2]);
    return arguments[2];
}

static value vector_swap(struct machine *machine, const value *arguments)
{
    return boolean(rtgc_cas_at(item_at(machine, arguments), arguments[2], arguments[3]));
}

static value print_line(struct machine *machine, const value *arguments)
{
    (void)machine;
    flockfile(stdout);
    print(arguments[0]);
    putchar('\n');
    funlockfile(stdout);
    return arguments[0];
}

static value error(struct machine *machine, const value *arguments)
{
    raise_error(machine, arguments[0]);
}

/* (try thunk) gives (#t . result) or (#f . error). */
static value try(struct machine *machine, const value *arguments)
{
    value result = NIL;
    const bool succeeded = machine_try(machine, arguments[0], &result);
    return cons(boolean(succeeded), result);
}

static value collect(struct machine *machine, const value *arguments)
{
    (void)machine, (void)arguments;
    rtgc_collect_precise();
    return NIL;
}

static value statistic(struct machine *machine, const value *arguments)
{
    const uint64_t figure = rtgc_stat(object_of(machine, arguments[0], STRING));
    return figure == RTGC_NO_STAT ? FALSE : number((double)figure);
}

void define_basic_primitives(void)
{
    define_primitive("*", 2, multiply);
    define_primitive("/", 2, divide);
    define_primitive("modulo", 2, modulo);
    define_primitive("eq?", 2, is_same);
    define_primitive("set-car!", 2, set_car);
    define_primitive("set-cdr!", 2, set_cdr);
    define_primitive("make-vector", 2, make_vector);
    define_primitive("vector-resize", 3, vector_resize);
    define_primitive("vector-length", 1, vector_length);
    define_primitive("vector-ref", 2, vector_ref);
    define_primitive("vector-set!", 3, vector_set);
    define_primitive("vector-swap!", 4, vector_swap);
    define_primitive("print", 1, print_line);
    define_primitive("error", 1, error);
    define_primitive("try", 1, try);
    define_primitive("collect", 0, collect);
    define_primitive("statistic", 1, statistic);
}
