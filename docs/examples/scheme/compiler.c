/* From forms to instructions. Registers are given out as on a stack, and a form's result goes to the next free one. A
 * procedure copies the variables that it captures, so only globals can be assigned. */
#include "scheme.h"

enum { MOST_CODE = 1024, MOST_SLOTS = 128, NOT_FOUND = MOST_SLOTS };

/* The lambda that is being compiled. */
struct scope {
    struct machine *machine;
    struct scope *outer;
    value slots[MOST_SLOTS], captures[MOST_SLOTS], constants[MOST_SLOTS]; /* the first two hold names */
    uint32_t depth, most_depth, capture_count, constant_count, length;
    instruction code[MOST_CODE];
};

static void compile(struct scope *scope, value form, bool is_tail);

static void require(const struct scope *scope, bool condition, const char *complaint)
{
    if (!condition)
        fail(scope->machine, complaint);
}

static instruction *emit(struct scope *scope, enum operation operation, uint32_t to, uint32_t first)
{
    require(scope, scope->length < MOST_CODE, "the procedure is too large");
    scope->code[scope->length] = (instruction){.operation = operation, .to = (uint8_t)to, .first = (uint8_t)first};
    return &scope->code[scope->length++];
}

/* Frees the registers from `first` on, and takes that one again. */
static uint32_t take_register(struct scope *scope, uint32_t first)
{
    require(scope, first < MOST_SLOTS, "the procedure is too large");
    rtgc_set(&scope->slots[first], NIL);
    scope->depth = first + 1;
    scope->most_depth = scope->depth > scope->most_depth ? scope->depth : scope->most_depth;
    return first;
}

static void emit_result(struct scope *scope, enum operation operation, uint32_t first)
{
    emit(scope, operation, take_register(scope, scope->depth), first);
}

static void land(struct scope *scope, instruction *jump)
{
    jump->jump = (uint16_t)(&scope->code[scope->length] - jump);
}

static uint32_t find(const value *values, uint32_t count, value wanted)
{
    while (count--)
        if (rtgc_value_same(values[count], wanted))
            return count;
    return NOT_FOUND;
}

static uint32_t find_or_add(const struct scope *scope, value *values, uint32_t *count, value wanted)
{
    const uint32_t found = find(values, *count, wanted);
    if (found != NOT_FOUND)
        return found;
    require(scope, *count < MOST_SLOTS, "the procedure is too large");
    rtgc_set(&values[*count], wanted);
    return (*count)++;
}

static uint32_t constant(struct scope *scope, value v)
{
    return find_or_add(scope, scope->constants, &scope->constant_count, v);
}

static bool is_lexical(const struct scope *scope, value name)
{
    return scope && (find(scope->slots, scope->depth, name) != NOT_FOUND || is_lexical(scope->outer, name));
}

static bool is_keyword(const struct scope *scope, value head, const char *name)
{
    return is_a(head, SYMBOL) && strcmp(((symbol *)unbox(head))->name, name) == 0 && !is_lexical(scope, head);
}

static value rest(const struct scope *scope, value list)
{
    require(scope, is_a(list, PAIR), "bad syntax");
    return cdr(list);
}

static value first(const struct scope *scope, value list)
{
    require(scope, is_a(list, PAIR), "bad syntax");
    return car(list);
}

static value as_name(const struct scope *scope, value name)
{
    require(scope, is_a(name, SYMBOL), "bad syntax");
    return name;
}

static void compile_variable(struct scope *scope, value name)
{
    const uint32_t slot = find(scope->slots, scope->depth, name);
    if (slot != NOT_FOUND)
        emit_result(scope, OP_MOVE, slot);
    else if (is_lexical(scope->outer, name))
        emit_result(scope, OP_CAPTURED, find_or_add(scope, scope->captures, &scope->capture_count, name));
    else
        emit_result(scope, OP_GLOBAL, constant(scope, name));
}

/* The register that has the form's value, which for a local is its own. */
static uint32_t compile_operand(struct scope *scope, value form)
{
    const uint32_t slot = is_a(form, SYMBOL) ? find(scope->slots, scope->depth, form) : NOT_FOUND;
    if (slot != NOT_FOUND)
        return slot;
    compile(scope, form, false);
    return scope->depth - 1;
}

static void compile_body(struct scope *scope, value body, bool is_tail)
{
    for (; is_a(rest(scope, body), PAIR); body = cdr(body), scope->depth--)
        compile(scope, car(body), false);
    compile(scope, car(body), is_tail);
}

static value finish(struct scope *scope, uint32_t arity)
{
    routine *made = allocated(RTGC_NEW_VECTOR(routine_type, scope->constant_count));
    const size_t bytes = scope->length * sizeof *scope->code;
    rtgc_store(made, code, memcpy(allocated(rtgc_new_data(bytes)), scope->code, bytes));
    rtgc_copy(made->constants, scope->constants, scope->constant_count * sizeof(value));
    made->arity = arity;
    made->captures = scope->capture_count;
    made->slots = scope->most_depth;
    return make_procedure(made);
}

static void compile_lambda(struct scope *outer, value parameters, value body)
{
    struct scope scope = {.machine = outer->machine, .outer = outer, .depth = 1};
    for (; !is(parameters, NIL); parameters = cdr(parameters)) {
        require(&scope, scope.depth + 1 < MOST_SLOTS, "too many parameters");
        scope.slots[scope.depth++] = as_name(&scope, first(&scope, parameters));
    }
    const uint32_t arity = scope.depth - 1;
    compile_body(&scope, body, true);
    const uint32_t result = outer->depth;
    for (uint32_t i = 0; i < scope.capture_count; i++)
        compile_variable(outer, scope.captures[i]);
    emit(outer, OP_CLOSE, take_register(outer, result), constant(outer, finish(&scope, arity)));
}

/* NULL unless the form is a call that has an instruction of its own. */
static instruction *compile_operator(struct scope *scope, value form)
{
    static const char *const names[] = {"car", "cdr", "cons", "+", "-", "<", "=", "pair?", "null?"};
    enum operation operation = OP_CAR;
    while (operation <= OP_IS_NULL && !(is_a(form, PAIR) && is_keyword(scope, car(form), names[operation - OP_CAR])))
        operation++;
    if (operation > OP_IS_NULL)
        return NULL;
    const bool is_binary = operation >= OP_CONS && operation <= OP_EQUAL;
    const uint32_t result = scope->depth, left = compile_operand(scope, first(scope, cdr(form)));
    const value last = is_binary ? cdr(cdr(form)) : cdr(form);
    require(scope, is(rest(scope, last), NIL), "wrong number of arguments");
    const bool is_constant = is_binary && is_number(car(last));
    const uint32_t right = is_constant ? constant(scope, car(last)) : is_binary ? compile_operand(scope, car(last)) : 0;
    instruction *made = emit(scope, operation, take_register(scope, result), left);
    made->second = (uint8_t)right;
    made->second_is_constant = is_constant;
    return made;
}

static void compile_if(struct scope *scope, value parts, bool is_tail)
{
    const uint32_t result = scope->depth;
    instruction *to_else = compile_operator(scope, first(scope, parts));
    if (!to_else || to_else->operation < OP_LESS)
        to_else = emit(scope, OP_JUMP_IF_FALSE, 0, to_else ? result : compile_operand(scope, car(parts)));
    scope->depth = result;
    compile(scope, first(scope, cdr(parts)), is_tail);
    instruction *to_end = emit(scope, OP_JUMP, 0, 0);
    land(scope, to_else);
    scope->depth = result;
    compile(scope, is(cdr(cdr(parts)), NIL) ? FALSE : first(scope, cdr(cdr(parts))), is_tail);
    land(scope, to_end);
}

/* Each binding sees those before it. */
static void compile_let(struct scope *scope, value parts, bool is_tail)
{
    const uint32_t result = scope->depth;
    for (value bindings = first(scope, parts); !is(bindings, NIL); bindings = cdr(bindings)) {
        compile(scope, first(scope, rest(scope, first(scope, bindings))), false);
        rtgc_set(&scope->slots[scope->depth - 1], as_name(scope, car(car(bindings))));
    }
    compile_body(scope, cdr(parts), is_tail);
    const uint32_t last = scope->depth - 1;
    emit(scope, OP_MOVE, take_register(scope, result), last);
}

static void compile_define(struct scope *scope, value parts)
{
    const value target = first(scope, parts), name = as_name(scope, is_a(target, PAIR) ? car(target) : target);
    require(scope, !is_lexical(scope, name), "only globals can be assigned");
    if (is_a(target, PAIR))
        compile_lambda(scope, cdr(target), cdr(parts));
    else
        compile(scope, first(scope, cdr(parts)), false);
    emit(scope, OP_DEFINE, scope->depth - 1, constant(scope, name));
}

static void compile_call(struct scope *scope, value form, bool is_tail)
{
    const uint32_t result = scope->depth;
    for (; !is(form, NIL); form = cdr(form))
        compile(scope, first(scope, form), false);
    const uint32_t count = scope->depth - result - 1;
    emit(scope, is_tail ? OP_TAIL_CALL : OP_CALL, take_register(scope, result), count);
}

/* A form in tail position ends by returning. */
static void compile(struct scope *scope, value form, bool is_tail)
{
    const value head = is_a(form, PAIR) ? car(form) : NOTHING, parts = is_a(form, PAIR) ? cdr(form) : NIL;
    if (is_a(form, SYMBOL))
        compile_variable(scope, form);
    else if (is(head, NOTHING) || is_keyword(scope, head, "quote"))
        emit_result(scope, OP_CONSTANT, constant(scope, is(head, NOTHING) ? form : first(scope, parts)));
    else if (is_keyword(scope, head, "if"))
        compile_if(scope, parts, is_tail);
    else if (is_keyword(scope, head, "let"))
        compile_let(scope, parts, is_tail);
    else if (is_keyword(scope, head, "begin"))
        compile_body(scope, parts, is_tail);
    else if (is_keyword(scope, head, "lambda"))
        compile_lambda(scope, first(scope, parts), rest(scope, parts));
    else if (is_keyword(scope, head, "define") || is_keyword(scope, head, "set!"))
        compile_define(scope, parts);
    else if (!compile_operator(scope, form))
        compile_call(scope, form, is_tail);
    if (is_tail)
        emit(scope, OP_RETURN, 0, scope->depth - 1);
}

value compile_form(struct machine *machine, value form)
{
    struct scope scope = {.machine = machine, .depth = 1};
    compile(&scope, form, true);
    return finish(&scope, 0);
}
