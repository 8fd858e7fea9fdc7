/* The stack of values is a root range, so the code below reads and writes it with no barrier. Its top is the end of the
 * running procedure's slots, and its floor is their start. */
#include "machine.h"

enum { FIRST_CAPACITY = 64, MOST_CAPACITY = 1 << 22, MOST_NESTED_TRIES = 50 };

void raise_error(struct machine *machine, value error)
{
    rtgc_set(&machine->error, error);
    longjmp(*machine->on_error, 1);
}

void fail(struct machine *machine, const char *message)
{
    raise_error(machine, make_string(message, strlen(message)));
}

void *object_of(struct machine *machine, value v, enum kind kind)
{
    static const char *const complaints[] = {"not a pair",      "not a vector", "not a symbol", "not a string",
                                             "not a procedure", "not a table",  "not a fiber",  "not a thread"};
    if (!is_a(v, kind))
        fail(machine, complaints[kind]);
    return unbox(v);
}

size_t index_of(struct machine *machine, value v, size_t limit)
{
    if (!is_number(v) || !(real_of(v) >= 0 && real_of(v) < (double)limit))
        fail(machine, "out of range");
    return (size_t)real_of(v);
}

value make_procedure(const routine *shared)
{
    procedure *made = allocated(RTGC_NEW_VECTOR(procedure_type, shared->captures));
    rtgc_store(made, routine, shared);
    return box(made, PROCEDURE);
}

void define_primitive(const char *name, uint32_t arity, primitive *function)
{
    routine *made = allocated(RTGC_NEW_VECTOR(routine_type, 0));
    made->function = function;
    made->arity = arity;
    rtgc_store((symbol *)unbox(intern(name, strlen(name))), global, make_procedure(made));
}

void machine_start(struct machine *machine)
{
    *machine = (struct machine){.capacity = FIRST_CAPACITY};
    rtgc_set(&machine->calls, allocated(rtgc_new_data(FIRST_CAPACITY * sizeof(struct call))));
    if (!rtgc_range_add(&machine->stack, allocated(rtgc_new_data(FIRST_CAPACITY * sizeof(value))), FIRST_CAPACITY))
        out_of_memory();
}

/* RTGC_VERIFY would take what is left in a stack that is out of use for references in plain data. */
static void wipe(value *stack, size_t capacity)
{
    memset(stack, 0, capacity * sizeof *stack);
}

void machine_stop(struct machine *machine)
{
    wipe(machine->stack.base, machine->capacity);
    rtgc_range_remove(&machine->stack);
}

static __attribute__((noinline)) void grow(struct machine *machine, size_t needed)
{
    if (needed > MOST_CAPACITY)
        fail(machine, "stack overflow");
    value *old = machine->stack.base;
    struct call *calls = allocated(rtgc_new_data(2 * needed * sizeof *calls));
    memcpy(calls, machine->calls, machine->depth * sizeof *calls);
    rtgc_set(&machine->calls, calls);
    rtgc_range_move(&machine->stack, allocated(rtgc_new_data(2 * needed * sizeof(value))), 2 * needed);
    wipe(old, machine->capacity);
    machine->capacity = 2 * needed;
}

static inline const routine *routine_to_call(struct machine *machine, value callee, size_t count)
{
    if (!is_a(callee, PROCEDURE))
        fail(machine, "not a procedure");
    const routine *called = ((procedure *)unbox(callee))->routine;
    if (called->arity != count)
        fail(machine, "wrong number of arguments");
    return called;
}

static inline double real_argument(struct machine *machine, value v)
{
    if (!is_number(v))
        fail(machine, "not a number");
    return real_of(v);
}

static inline value pair_argument(struct machine *machine, value v)
{
    if (!is_a(v, PAIR))
        fail(machine, "not a pair");
    return v;
}

static value close_over(value model, const value *captured)
{
    const routine *shared = ((procedure *)unbox(model))->routine;
    const value made = make_procedure(shared);
    rtgc_copy(((procedure *)unbox(made))->captured, captured, shared->captures * sizeof *captured);
    return made;
}

#define RESULT frame[at->to]
#define FIRST frame[at->first]
#define SECOND (at->second_is_constant ? constants : frame)[at->second]
#define REAL(operand) real_argument(machine, operand)
#define GO_TO(instruction) goto *handlers[(at = (instruction))->operation]
#define GO_ON() GO_TO(at + 1)
#define TEST(condition)              \
    if (!at->jump)                   \
        RESULT = boolean(condition); \
    else if (!(condition))           \
        GO_TO(at + at->jump);        \
    GO_ON()

/* A frame's registers are the procedure, its arguments, and then its other locals and what it is working on. */
static __attribute__((noinline)) value run(struct machine *machine, value thunk)
{
    static const void *const handlers[] = {[OP_MOVE] = &&move,
                                           [OP_CONSTANT] = &&constant,
                                           [OP_CAPTURED] = &&captured,
                                           [OP_GLOBAL] = &&global,
                                           [OP_DEFINE] = &&define,
                                           [OP_JUMP] = &&jump,
                                           [OP_JUMP_IF_FALSE] = &&jump_if_false,
                                           [OP_CLOSE] = &&close,
                                           [OP_CALL] = &&call,
                                           [OP_TAIL_CALL] = &&tail_call,
                                           [OP_RETURN] = &&leave,
                                           [OP_CAR] = &&car,
                                           [OP_CDR] = &&cdr,
                                           [OP_CONS] = &&cons,
                                           [OP_ADD] = &&add,
                                           [OP_SUBTRACT] = &&subtract,
                                           [OP_LESS] = &&less,
                                           [OP_EQUAL] = &&equal,
                                           [OP_IS_PAIR] = &&is_pair,
                                           [OP_IS_NULL] = &&is_null};
    static const instruction entry[] = {{.operation = OP_TAIL_CALL}, {.operation = OP_RETURN}};
    rtgc_range *const stack = &machine->stack;
    const size_t outer_depth = machine->depth;
    size_t place = (size_t)(stack->top - stack->base);
    uint32_t slots = 1;
    if (place + slots > machine->capacity)
        grow(machine, place + slots);
    const instruction *at;
    const routine *called;
    const value *constants = NULL;
    value *frame = stack->top;
    rtgc_range_push(stack, thunk);
    GO_TO(entry);

move:
    RESULT = FIRST;
    GO_ON();
constant:
    RESULT = constants[at->first];
    GO_ON();
captured:
    RESULT = ((procedure *)unbox(*frame))->captured[at->first];
    GO_ON();
global:
    if (is(RESULT = rtgc_load((symbol *)unbox(constants[at->first]), global), NOTHING))
        raise_error(machine, cons(make_string("undefined", strlen("undefined")), constants[at->first]));
    GO_ON();
define:
    rtgc_store((symbol *)unbox(constants[at->first]), global, RESULT);
    GO_ON();
jump:
    GO_TO(at + at->jump);
jump_if_false:
    GO_TO(at + (is(FIRST, FALSE) ? at->jump : 1));
close:
    RESULT = close_over(constants[at->first], &RESULT);
    GO_ON();
call:
    if (!(called = routine_to_call(machine, RESULT, at->first))->code)
        goto call_primitive;
    machine->calls[machine->depth++] = (struct call){at, constants, (uint32_t)place, slots};
    frame += at->to;
    place += at->to;
    rtgc_range_set_floor(stack, frame);
    goto enter;
tail_call:
    if (!(called = routine_to_call(machine, RESULT, at->first))->code)
        goto call_primitive;
    for (size_t i = 0; i <= at->first; i++)
        frame[i] = frame[at->to + i];
enter:
    slots = called->slots;
    if (place + slots > machine->capacity) {
        grow(machine, place + slots);
        frame = stack->base + place;
    }
    rtgc_range_set_top(stack, frame + slots);
    constants = called->constants;
    GO_TO(called->code);
call_primitive : {
    /* The stack may move meanwhile. */
    const value result = called->function(machine, &RESULT + 1);
    frame = stack->base + place;
    RESULT = result;
    GO_ON();
}
leave : {
    if (machine->depth == outer_depth)
        return FIRST;
    const struct call *caller = &machine->calls[--machine->depth];
    *frame = FIRST;
    constants = caller->constants;
    place = caller->frame;
    slots = caller->slots;
    frame = stack->base + place;
    rtgc_range_set_floor(stack, frame);
    rtgc_range_set_top(stack, frame + slots);
    GO_TO(caller->at + 1);
}
car:
    RESULT = car(pair_argument(machine, FIRST));
    GO_ON();
cdr:
    RESULT = cdr(pair_argument(machine, FIRST));
    GO_ON();
cons:
    RESULT = cons(FIRST, SECOND);
    GO_ON();
add:
    RESULT = number(REAL(FIRST) + REAL(SECOND));
    GO_ON();
subtract:
    RESULT = number(REAL(FIRST) - REAL(SECOND));
    GO_ON();
less:
    TEST(REAL(FIRST) < REAL(SECOND));
equal:
    TEST(REAL(FIRST) == REAL(SECOND));
is_pair:
    TEST(is_a(FIRST, PAIR));
is_null:
    TEST(is(FIRST, NIL));
}

bool machine_try(struct machine *machine, value thunk, value *result)
{
    rtgc_range *const stack = &machine->stack;
    const size_t depth = machine->depth;
    const ptrdiff_t floor = stack->floor - stack->base, top = stack->top - stack->base;
    jmp_buf landing, *const outer = machine->on_error;
    volatile bool succeeded = false;
    machine->on_error = &landing;
    machine->tries++;
    if (!setjmp(landing)) {
        if (machine->tries > MOST_NESTED_TRIES)
            fail(machine, "too many nested tries");
        rtgc_set(result, run(machine, thunk));
        succeeded = true;
    } else {
        rtgc_set(result, machine->error);
    }
    machine->tries--;
    machine->on_error = outer;
    machine->depth = depth;
    rtgc_range_set_floor(stack, stack->base + floor);
    rtgc_range_set_top(stack, stack->base + top);
    return succeeded;
}
