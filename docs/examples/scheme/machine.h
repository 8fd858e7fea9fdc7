/* A stack machine. Each thread and each fiber has one, among its own locals. */
#ifndef SCHEME_MACHINE_H
#define SCHEME_MACHINE_H

#include "value.h"

#include <setjmp.h>

/* An instruction has one of these in its low byte, and an operand above. */
enum operation {
    OP_CONSTANT,
    OP_LOCAL,
    OP_CAPTURED,
    OP_GLOBAL,
    OP_DEFINE,
    OP_DROP,
    OP_SLIDE, /* drops values from under the top one */
    OP_JUMP,
    OP_JUMP_IF_FALSE,
    OP_CLOSE, /* makes a procedure like a constant one, with the values on the stack captured */
    OP_CALL,
    OP_TAIL_CALL,
    OP_RETURN,
    /* These four take their second argument from the constant before their operand, or from the stack if that is 0. */
    OP_ADD,
    OP_SUBTRACT,
    OP_LESS,
    OP_EQUAL,
    OP_CONS,
    OP_CAR,
    OP_CDR,
    OP_IS_PAIR,
    OP_IS_NULL,
};
typedef uint32_t instruction;
#define OPERAND_SHIFT 8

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
    const instruction *next;
    size_t frame;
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
