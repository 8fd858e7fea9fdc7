/* The stack of values is a root range, so the loop below reads and writes it with no barrier. Its top is the end of the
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

#define SECOND_ARGUMENT real_argument(machine, operand ? running->constants[operand - 1] : *--top)

/* A frame is the procedure, its arguments, and then its other locals and what it is working on. */
static value run(struct machine *machine, value thunk)
{
    static const instruction entry[] = {OP_CALL, OP_RETURN};
    static const routine outside = {.slots = 2};
    rtgc_range *const stack = &machine->stack;
    const size_t outer_depth = machine->depth, start = (size_t)(stack->top - stack->base);
    if (start + outside.slots > machine->capacity)
        grow(machine, start + outside.slots);
    const routine *running = &outside;
    const instruction *next = entry;
    value *frame = stack->top, *top = frame;
    rtgc_range_set_top(stack, frame + outside.slots);
    *top++ = NIL;
    *top++ = thunk;
    for (;;) {
        const instruction whole = *next++, operand = whole >> OPERAND_SHIFT;
        switch ((enum operation)(uint8_t)whole) {
        case OP_CONSTANT:
            *top++ = running->constants[operand];
            break;
        case OP_LOCAL:
            *top++ = frame[operand];
            break;
        case OP_CAPTURED:
            *top++ = ((procedure *)unbox(*frame))->captured[operand];
            break;
        case OP_GLOBAL:
            *top = rtgc_load((symbol *)unbox(running->constants[operand]), global);
            if (is(*top++, NOTHING))
                raise_error(machine, cons(make_string("undefined", strlen("undefined")), running->constants[operand]));
            break;
        case OP_DEFINE:
            rtgc_store((symbol *)unbox(running->constants[operand]), global, top[-1]);
            break;
        case OP_DROP:
            top--;
            break;
        case OP_SLIDE:
            top -= operand;
            top[-1] = (top + operand)[-1];
            break;
        case OP_JUMP:
            next += operand;
            break;
        case OP_JUMP_IF_FALSE:
            if (is(*--top, FALSE))
                next += operand;
            break;
        case OP_CLOSE:
            top -= ((procedure *)unbox(running->constants[operand]))->routine->captures;
            *top = close_over(running->constants[operand], top);
            top++;
            break;
        case OP_CALL:
        case OP_TAIL_CALL: {
            value *callee = top - operand - 1;
            const routine *called = routine_to_call(machine, *callee, operand);
            if (!called->code) {
                /* The stack may move meanwhile. */
                const ptrdiff_t frame_place = frame - stack->base, callee_place = callee - stack->base;
                const value result = called->function(machine, callee + 1);
                frame = stack->base + frame_place;
                top = stack->base + callee_place;
                *top++ = result;
                break;
            }
            if ((uint8_t)whole == OP_CALL) {
                machine->calls[machine->depth++] = (struct call){next, (size_t)(frame - stack->base)};
                frame = callee;
                rtgc_range_set_floor(stack, frame);
            } else {
                for (size_t i = 0; i <= operand; i++)
                    frame[i] = callee[i];
            }
            const size_t place = (size_t)(frame - stack->base);
            if (place + called->slots > machine->capacity) {
                grow(machine, place + called->slots);
                frame = stack->base + place;
            }
            rtgc_range_set_top(stack, frame + called->slots);
            top = frame + operand + 1;
            running = called;
            next = called->code;
            break;
        }
        case OP_RETURN: {
            if (machine->depth == outer_depth)
                return top[-1];
            const struct call caller = machine->calls[--machine->depth];
            *frame = top[-1];
            top = frame + 1;
            frame = stack->base + caller.frame;
            next = caller.next;
            rtgc_range_set_floor(stack, frame);
            running = machine->depth == outer_depth ? &outside : ((procedure *)unbox(*frame))->routine;
            rtgc_range_set_top(stack, frame + running->slots);
            break;
        }
        case OP_ADD: {
            const double second = SECOND_ARGUMENT;
            top[-1] = number(real_argument(machine, top[-1]) + second);
            break;
        }
        case OP_SUBTRACT: {
            const double second = SECOND_ARGUMENT;
            top[-1] = number(real_argument(machine, top[-1]) - second);
            break;
        }
        case OP_LESS: {
            const double second = SECOND_ARGUMENT;
            top[-1] = boolean(real_argument(machine, top[-1]) < second);
            break;
        }
        case OP_EQUAL: {
            const double second = SECOND_ARGUMENT;
            top[-1] = boolean(real_argument(machine, top[-1]) == second);
            break;
        }
        case OP_CONS:
            top--;
            top[-1] = cons(top[-1], *top);
            break;
        case OP_CAR:
            top[-1] = car(pair_argument(machine, top[-1]));
            break;
        case OP_CDR:
            top[-1] = cdr(pair_argument(machine, top[-1]));
            break;
        case OP_IS_PAIR:
            top[-1] = boolean(is_a(top[-1], PAIR));
            break;
        case OP_IS_NULL:
            top[-1] = boolean(is(top[-1], NIL));
            break;
        default:
            __builtin_unreachable();
        }
    }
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
