/* From forms to instructions. A procedure copies the variables that it captures, so only globals can be assigned. */
#include "scheme.h"

enum { MOST_CODE = 2048, MOST_SLOTS = 128, NOT_FOUND = MOST_SLOTS };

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

/* `pushes` is the number of values that the instruction adds to the stack. Returns its place. */
static uint32_t emit(struct scope *scope, enum operation operation, uint32_t operand, int pushes)
{
    require(scope, scope->length < MOST_CODE && scope->depth + 1 < MOST_SLOTS, "the procedure is too large");
    scope->depth += (uint32_t)pushes;
    scope->most_depth = scope->depth > scope->most_depth ? scope->depth : scope->most_depth;
    if (pushes > 0)
        rtgc_set(&scope->slots[scope->depth - 1], NIL);
    scope->code[scope->length] = operand << OPERAND_SHIFT | operation;
    return scope->length++;
}

static void land(struct scope *scope, uint32_t jump)
{
    scope->code[jump] |= (scope->length - jump - 1) << OPERAND_SHIFT;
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
        emit(scope, OP_LOCAL, slot, 1);
    else if (is_lexical(scope->outer, name))
        emit(scope, OP_CAPTURED, find_or_add(scope, scope->captures, &scope->capture_count, name), 1);
    else
        emit(scope, OP_GLOBAL, constant(scope, name), 1);
}

static void compile_body(struct scope *scope, value body, bool is_tail)
{
    for (; is_a(rest(scope, body), PAIR); body = cdr(body)) {
        compile(scope, car(body), false);
        emit(scope, OP_DROP, 0, -1);
    }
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
    for (uint32_t i = 0; i < scope.capture_count; i++)
        compile_variable(outer, scope.captures[i]);
    emit(outer, OP_CLOSE, constant(outer, finish(&scope, arity)), 1 - (int)scope.capture_count);
}

static void compile_if(struct scope *scope, value parts, bool is_tail)
{
    compile(scope, first(scope, parts), false);
    const uint32_t to_else = emit(scope, OP_JUMP_IF_FALSE, 0, -1);
    compile(scope, first(scope, cdr(parts)), is_tail);
    const uint32_t to_end = emit(scope, OP_JUMP, 0, -1);
    land(scope, to_else);
    compile(scope, is(cdr(cdr(parts)), NIL) ? FALSE : car(cdr(cdr(parts))), is_tail);
    land(scope, to_end);
}

/* Each binding sees those before it. */
static void compile_let(struct scope *scope, value parts, bool is_tail)
{
    int count = 0;
    for (value bindings = first(scope, parts); !is(bindings, NIL); bindings = cdr(bindings), count++) {
        compile(scope, first(scope, rest(scope, first(scope, bindings))), false);
        rtgc_set(&scope->slots[scope->depth - 1], as_name(scope, car(car(bindings))));
    }
    compile_body(scope, cdr(parts), is_tail);
    emit(scope, OP_SLIDE, (uint32_t)count, -count);
    rtgc_set(&scope->slots[scope->depth - 1], NIL);
}

static void compile_define(struct scope *scope, value parts)
{
    const value target = first(scope, parts), name = as_name(scope, is_a(target, PAIR) ? car(target) : target);
    require(scope, !is_lexical(scope, name), "only globals can be assigned");
    if (is_a(target, PAIR))
        compile_lambda(scope, cdr(target), cdr(parts));
    else
        compile(scope, first(scope, cdr(parts)), false);
    emit(scope, OP_DEFINE, constant(scope, name), 0);
}

/* False unless the call has an instruction of its own. */
static bool compile_operator(struct scope *scope, value head, value arguments)
{
    static const char *const names[] = {"+", "-", "<", "=", "cons", "car", "cdr", "pair?", "null?"};
    enum operation operation = OP_ADD;
    while (operation <= OP_IS_NULL && !is_keyword(scope, head, names[operation - OP_ADD]))
        operation++;
    if (operation > OP_IS_NULL)
        return false;
    const bool is_binary = operation <= OP_CONS;
    compile(scope, first(scope, arguments), false);
    const value last = is_binary ? cdr(arguments) : arguments;
    require(scope, is(rest(scope, last), NIL), "wrong number of arguments");
    const uint32_t operand = operation < OP_CONS && is_number(car(last)) ? constant(scope, car(last)) + 1 : 0;
    if (is_binary && !operand)
        compile(scope, car(last), false);
    emit(scope, operation, operand, is_binary && !operand ? -1 : 0);
    return true;
}

static void compile_call(struct scope *scope, value form, bool is_tail)
{
    int count = -1;
    for (; !is(form, NIL); form = cdr(form), count++)
        compile(scope, first(scope, form), false);
    emit(scope, is_tail ? OP_TAIL_CALL : OP_CALL, (uint32_t)count, -count);
}

/* A form in tail position ends by returning. */
static void compile(struct scope *scope, value form, bool is_tail)
{
    const value head = is_a(form, PAIR) ? car(form) : NOTHING, parts = is_a(form, PAIR) ? cdr(form) : NIL;
    if (is_a(form, SYMBOL))
        compile_variable(scope, form);
    else if (is(head, NOTHING) || is_keyword(scope, head, "quote"))
        emit(scope, OP_CONSTANT, constant(scope, is(head, NOTHING) ? form : first(scope, parts)), 1);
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
    else if (!compile_operator(scope, head, parts))
        compile_call(scope, form, is_tail);
    if (is_tail)
        emit(scope, OP_RETURN, 0, 0);
}

value compile_form(struct machine *machine, value form)
{
    struct scope scope = {.machine = machine, .depth = 1};
    compile(&scope, form, true);
    return finish(&scope, 0);
}
