/* A small Lisp on rtgc. It evaluates the file named by its argument, or standard input.
 *
 * Pairs, numbers and functions are movable, symbols are fixed and of variable length, eval and read have frames, and
 * errors leave by longjmp. NULL is the empty list and the only false value. */
#include <ctype.h>
#include <rtgc.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef enum { PAIR, NUMBER, SYMBOL, PRIMITIVE, CLOSURE } value_kind;

/* A closure has its parameters and body in `head` and its environment in `tail`. A symbol has its global value in
 * `head` and the next symbol in `tail`, and `number` says whether it is bound. */
typedef struct value {
    struct value *head, *tail;
    long number;
    value_kind kind;
    char name[];
} value;
RTGC_MOVABLE_TYPE(value_type, value, head, tail);
RTGC_TYPE(symbol_type, value, head, tail);

typedef enum { ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, EQUAL, CONS, CAR, CDR, SET_CDR, PRINT, COMPACT } primitive;
static const char *const primitive_names[] = {"+",    "-",   "*",   "/",        "<",     "=",
                                              "cons", "car", "cdr", "set-cdr!", "print", "compact"};

enum { MAX_TOKEN = 64, MAX_DEPTH = 12000 };

static value *symbols;
/* These need no roots of their own: they never move, and `symbols` keeps them alive. */
static value *symbol_true, *symbol_quote, *symbol_if, *symbol_define, *symbol_set, *symbol_lambda, *symbol_begin;
static jmp_buf top_level;

static _Noreturn void fail(const char *message, const char *detail)
{
    printf("error: %s%s\n", message, detail);
    longjmp(top_level, 1);
}

static value *make(value_kind kind, value *head, value *tail, long number)
{
    value *made = rtgc_new(&value_type);
    if (!made)
        fail("out of memory", "");
    rtgc_store(made, kind, kind);
    rtgc_store(made, number, number);
    rtgc_store(made, head, head);
    rtgc_store(made, tail, tail);
    return made;
}

static value *cons(value *head, value *tail)
{
    return make(PAIR, head, tail, 0);
}

static bool is(const value *v, value_kind kind)
{
    return v && rtgc_load(v, kind) == kind;
}

static value *expect(value *v, value_kind kind)
{
    static const char *const names[] = {"a pair", "a number", "a symbol", "a function", "a function"};
    if (!is(v, kind))
        fail("expected ", names[kind]);
    return v;
}

static value *car(value *v)
{
    return rtgc_load(expect(v, PAIR), head);
}

static value *cdr(value *v)
{
    return rtgc_load(expect(v, PAIR), tail);
}

static value *intern(const char *name)
{
    for (value *symbol = symbols; symbol; symbol = symbol->tail)
        if (strcmp(symbol->name, name) == 0)
            return symbol;
    size_t bytes = strlen(name) + 1;
    value *symbol = rtgc_new_flex(&symbol_type, bytes);
    if (!symbol)
        fail("out of memory", "");
    symbol->kind = SYMBOL;
    memcpy(symbol->name, name, bytes);
    rtgc_store(symbol, tail, symbols);
    rtgc_set(&symbols, symbol);
    return symbol;
}

static void define(value *symbol, value *v)
{
    rtgc_store(expect(symbol, SYMBOL), head, v);
    symbol->number = true;
}

static int peek(FILE *input)
{
    int c;
    for (bool comment = false; (c = getc(input)) != EOF;) {
        comment = c == ';' || (comment && c != '\n');
        if (!comment && !isspace(c))
            break;
    }
    return ungetc(c, input);
}

static value *read_atom(FILE *input)
{
    char token[MAX_TOKEN + 1], *end;
    size_t length = 0;
    int c;
    for (; (c = getc(input)) != EOF && !isspace(c) && c != '(' && c != ')'; length++)
        if (length < MAX_TOKEN)
            token[length] = (char)c;
    ungetc(c, input);
    if (length > MAX_TOKEN)
        fail("a name is too long", "");
    token[length] = '\0';
    long number = strtol(token, &end, 10);
    return *end ? intern(token) : make(NUMBER, NULL, NULL, number);
}

static value *read_form(FILE *input, int depth)
{
    value *list = NULL, *last = NULL;
    RTGC_FRAME(list, last);
    int c = peek(input);
    if (c == EOF)
        fail("unexpected end of input", "");
    if (c != '(' && c != ')' && c != '\'')
        return read_atom(input);
    getc(input);
    if (c == ')' || depth > MAX_DEPTH)
        fail(c == ')' ? "unexpected )" : "too deep", "");
    if (c == '\'')
        return cons(symbol_quote, cons(read_form(input, depth + 1), NULL));
    for (list = last = cons(NULL, NULL); peek(input) != ')'; last = cdr(last))
        rtgc_store(last, tail, cons(read_form(input, depth + 1), NULL));
    getc(input);
    return cdr(list);
}

static void print(value *v, int depth)
{
    if (depth > MAX_DEPTH)
        fail("too deep", "");
    if (is(v, NUMBER)) {
        printf("%ld", rtgc_load(v, number));
    } else if (is(v, SYMBOL)) {
        fputs(v->name, stdout);
    } else if (v && !is(v, PAIR)) {
        fputs("<function>", stdout);
    } else {
        putchar('(');
        for (; is(v, PAIR); v = cdr(v)) {
            print(car(v), depth + 1);
            fputs(!cdr(v) ? "" : is(cdr(v), PAIR) ? " " : " . ", stdout);
        }
        if (v)
            print(v, depth + 1);
        putchar(')');
    }
}

static value *calculate(primitive operation, value *left, value *right)
{
    long a = rtgc_load(expect(left, NUMBER), number), b = rtgc_load(expect(right, NUMBER), number), result;
    if (operation == LESS || operation == EQUAL)
        return (operation == LESS ? a < b : a == b) ? symbol_true : NULL;
    if (operation == DIVIDE && b == 0)
        fail("division by zero", "");
    if (operation == DIVIDE && b != -1)
        return make(NUMBER, NULL, NULL, a / b);
    if (operation == ADD        ? __builtin_add_overflow(a, b, &result)
        : operation == SUBTRACT ? __builtin_sub_overflow(a, b, &result)
                                : __builtin_mul_overflow(a, b, &result))
        fail("overflow", "");
    return make(NUMBER, NULL, NULL, result);
}

static value *apply_primitive(primitive operation, value *arguments)
{
    switch (operation) {
    case CONS:
        return cons(car(arguments), car(cdr(arguments)));
    case CAR:
        return car(car(arguments));
    case CDR:
        return cdr(car(arguments));
    case SET_CDR:
        rtgc_store(expect(car(arguments), PAIR), tail, car(cdr(arguments)));
        return NULL;
    case PRINT:
        print(car(arguments), 0);
        putchar('\n');
        return NULL;
    case COMPACT:
        rtgc_compact();
        return NULL;
    default:
        return calculate(operation, car(arguments), car(cdr(arguments)));
    }
}

/* An environment is a list of (value . symbol). The result has the symbol's value in its head. */
static value *binding_of(value *symbol, value *environment)
{
    for (; environment; environment = cdr(environment))
        if (rtgc_same(cdr(car(environment)), symbol))
            return car(environment);
    if (!expect(symbol, SYMBOL)->number)
        fail("unbound symbol ", symbol->name);
    return symbol;
}

static value *bind(value *parameters, value *arguments, value *environment)
{
    for (; parameters && arguments; parameters = cdr(parameters), arguments = cdr(arguments))
        environment = cons(cons(car(arguments), car(parameters)), environment);
    if (parameters || arguments)
        fail("wrong number of arguments", "");
    return environment;
}

/* The loop makes tail calls take no stack. */
static value *eval(value *form, value *environment, int depth)
{
    value *call = NULL, *last = NULL;
    RTGC_FRAME(form, environment, call, last);
    if (depth++ > MAX_DEPTH)
        fail("too deep", "");
    while (is(form, PAIR)) {
        value *first = car(form), *body = cdr(form);
        if (first == symbol_quote)
            return car(body);
        if (first == symbol_lambda)
            return make(CLOSURE, body, environment, 0);
        if (first == symbol_define) {
            define(car(body), eval(car(cdr(body)), environment, depth));
            return car(body);
        }
        if (first == symbol_set) {
            rtgc_store(binding_of(car(body), environment), head, eval(car(cdr(body)), environment, depth));
            return NULL;
        }
        if (first == symbol_if) {
            body = eval(car(body), environment, depth) ? cdr(body) : cdr(cdr(body));
            form = body ? car(body) : NULL;
            continue;
        }
        if (first != symbol_begin) {
            call = last = cons(eval(first, environment, depth), NULL);
            for (form = cdr(form); form; form = cdr(form), last = cdr(last))
                rtgc_store(last, tail, cons(eval(car(form), environment, depth), NULL));
            if (is(car(call), PRIMITIVE))
                return apply_primitive((primitive)rtgc_load(car(call), number), cdr(call));
            body = rtgc_load(expect(car(call), CLOSURE), head);
            environment = bind(car(body), cdr(call), rtgc_load(car(call), tail));
            body = cdr(body);
        }
        for (; cdr(body); body = cdr(body))
            eval(car(body), environment, depth);
        form = car(body);
    }
    return is(form, SYMBOL) ? rtgc_load(binding_of(form, environment), head) : form;
}

static void define_builtins(void)
{
    rtgc_root_add(&symbols);
    symbol_true = intern("t");
    symbol_quote = intern("quote");
    symbol_if = intern("if");
    symbol_define = intern("define");
    symbol_set = intern("set!");
    symbol_lambda = intern("lambda");
    symbol_begin = intern("begin");
    define(symbol_true, symbol_true);
    for (primitive operation = ADD; operation <= COMPACT; operation++)
        define(intern(primitive_names[operation]), make(PRIMITIVE, NULL, NULL, operation));
}

int main(int argc, char **argv)
{
    FILE *volatile input = argc > 1 ? fopen(argv[1], "r") : stdin;
    if (!input) {
        perror(argv[1]);
        return 1;
    }
    if (setjmp(top_level))
        return 1;
    define_builtins();
    (void)setjmp(top_level); /* after an error, go on with the next form */
    while (peek(input) != EOF)
        eval(read_form(input, 0), NULL, 0);
    return 0;
}
