/* The values of a small Scheme, as NaN boxes. A number is a double. Everything else lies among the NaNs that arithmetic
 * never makes: a constant, or an object's address with its kind in the low three bits. */
#ifndef SCHEME_VALUE_H
#define SCHEME_VALUE_H

#include <rtgc.h>
#include <string.h>

typedef rtgc_value value;

#define TAG_MASK UINT64_C(0xffff000000000000)
#define OBJECT_TAG UINT64_C(0xfffc000000000000)
#define CONSTANT_TAG UINT64_C(0xfffd000000000000)
#define ADDRESS_MASK UINT64_C(0x0000fffffffffff8)

/* Every value is stored with these bits inverted. A collector that knows no tags needs OBJECT_TAG here. */
#ifndef INVERTED
#define INVERTED 0
#endif

enum kind { PAIR, VECTOR, SYMBOL, STRING, PROCEDURE, TABLE, FIBER, THREAD };

#define CONSTANT(number) ((value){(CONSTANT_TAG | (number)) ^ INVERTED})
#define NIL CONSTANT(0)
#define FALSE CONSTANT(1)
#define TRUE CONSTANT(2)
#define NOTHING CONSTANT(3) /* in a variable that is not defined */

static inline bool is(value a, value constant)
{
    return a.bits == constant.bits;
}

static inline value boolean(bool truth)
{
    return truth ? TRUE : FALSE;
}

static inline bool is_number(value v)
{
    return (v.bits ^ INVERTED) < OBJECT_TAG;
}

static inline value number(double real)
{
    uint64_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (value){bits ^ INVERTED};
}

static inline double real_of(value v)
{
    double real;
    v.bits ^= INVERTED;
    memcpy(&real, &v.bits, sizeof real);
    return real;
}

static inline bool is_object(value v)
{
    return ((v.bits ^ INVERTED) & TAG_MASK) == OBJECT_TAG;
}

static inline bool is_a(value v, enum kind kind)
{
    return ((v.bits ^ INVERTED) & ~ADDRESS_MASK) == (OBJECT_TAG | kind);
}

static inline value box(const void *object, enum kind kind)
{
    return (value){((uintptr_t)object | OBJECT_TAG | kind) ^ INVERTED};
}

static inline void *unbox(value v)
{
    return (void *)(uintptr_t)(v.bits & ADDRESS_MASK);
}

typedef struct pair {
    value car, cdr;
} pair;
RTGC_MOVABLE_TYPE(pair_type, pair, car, cdr);

typedef struct vector {
    size_t length;
    value items[];
} vector;
RTGC_MOVABLE_VECTOR_TYPE(vector_type, vector, items);

typedef struct symbol {
    struct symbol *next; /* in its bucket */
    value global;
    char name[];
} symbol;
RTGC_TYPE(symbol_type, symbol, next, global);

/* Ends the process if an allocation has failed. */
_Noreturn void out_of_memory(void);

static inline void *allocated(void *object)
{
    if (!object)
        out_of_memory();
    return object;
}

static inline value cons(value car, value cdr)
{
    pair *made = allocated(RTGC_NEW(pair_type));
    rtgc_store(made, car, car);
    rtgc_store(made, cdr, cdr);
    return box(made, PAIR);
}

static inline value car(value v)
{
    return rtgc_load((pair *)unbox(v), car);
}

static inline value cdr(value v)
{
    return rtgc_load((pair *)unbox(v), cdr);
}

/* It must come before any value is made. */
void values_start(void);

value make_string(const char *text, size_t length);
value intern(const char *name, size_t length);
void print(value v);

#endif
