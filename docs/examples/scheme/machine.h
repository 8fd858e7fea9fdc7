/* A register machine. Each thread and each fiber has one, among its own locals. */
#ifndef SCHEME_MACHINE_H
#define SCHEME_MACHINE_H

#include "value.h"

#include <setjmp.h>

enum operation {
    OP_MOVE,
    OP_CONSTANT,
    OP_CAPTURED,
    OP_GLOBAL,
    OP_DEFINE,
    OP_JUMP,
    OP_JUMP_IF_FALSE,
    OP_CLOSE, /* makes a procedure like a constant one, which captures the registers from `to` on */
    OP_CALL,  /* of register `to`, with as many of those after it as `first` says */
    OP_TAIL_CALL,
    OP_RETURN,
    OP_CAR,
    OP_CDR,
    OP_CONS,
    OP_ADD,
    OP_SUBTRACT,
    /* If a test has a `jump`, it takes that when it fails, and has no result. */
    OP_LESS,
    OP_EQUAL,
    OP_IS_PAIR,
    OP_IS_NULL,
};

/* The operands are registers, but for a `second` that is a constant. */
typedef struct instruction {
    uint8_t operation, to, first, second;
    bool second_is_constant;
    uint16_t jump;
} instruction;

struct machine;
/* It must not keep `arguments` across a call of machine_try. */
typedef value primitive(struct machine *machine, const value *arguments);

/* What the procedures that come from one lambda share. */
typedef struct routine {
    const instruction *code; /* NULL for a primitive */
    primitive *function;
    uint32_t arity, captures, slots;
    value constants[];
} routine;
RTGC_VECTOR_TYPE(routine_type, routine, constants, code);

typedef struct procedure {
    const routine *routine;
    value captured[];
} procedure;
RTGC_VECTOR_TYPE(procedure_type, procedure, captured, routine);

/* A call that has yet to return. The stack keeps its procedure, and so its code, alive. */
struct call {
    const instruction *at;
    const value *constants;
    uint32_t frame, slots;
};

struct machine {
    rtgc_range stack;
    size_t capacity; /* of the stack, and of `calls` */
    struct call *calls;
    size_t depth, tries;
    jmp_buf *on_error;
    value error;
    struct fiber *fiber; /* NULL on a thread's own stack */
};

void machine_start(struct machine *machine);
void machine_stop(struct machine *machine);

/* Calls a procedure of no arguments. False if it raises an error, which is then the result. */
bool machine_try(struct machine *machine, value thunk, value *result);

_Noreturn void raise_error(struct machine *machine, value error);
_Noreturn void fail(struct machine *machine, const char *message);

/* These raise an error for any other value. */
void *object_of(struct machine *machine, value v, enum kind kind);
size_t index_of(struct machine *machine, value v, size_t limit);

value make_procedure(const routine *shared);
void define_primitive(const char *name, uint32_t arity, primitive *function);

#endif
