#include "scheme.h"

#include <stdio.h>

static const char prelude[] = "(define (+ a b) (+ a b)) (define (- a b) (- a b))"
                              "(define (< a b) (< a b)) (define (= a b) (= a b))"
                              "(define (cons a b) (cons a b)) (define (car p) (car p)) (define (cdr p) (cdr p))"
                              "(define (pair? x) (pair? x)) (define (null? x) (null? x))"
                              "(define (not x) (if x #f #t))"
                              "(define (for from to f) (if (< from to) (begin (f from) (for (+ from 1) to f))))";

void scheme_start(void)
{
    values_start();
    define_basic_primitives();
    define_table_primitives();
    define_fiber_primitives();
    define_thread_primitives();
    scheme_run(prelude);
}

static void run_forms(struct machine *machine, const char *text)
{
    for (value form, result = NIL; !is(form = read_form(machine, &text), NOTHING); result = NIL)
        if (!machine_try(machine, compile_form(machine, form), &result))
            raise_error(machine, result);
}

static bool try_forms(struct machine *machine, const char *text)
{
    jmp_buf landing;
    volatile bool succeeded = false;
    machine->on_error = &landing;
    if (!setjmp(landing)) {
        run_forms(machine, text);
        succeeded = true;
    }
    machine->on_error = NULL;
    return succeeded;
}

bool scheme_run(const char *text)
{
    struct machine machine;
    machine_start(&machine);
    const bool succeeded = try_forms(&machine, text);
    if (!succeeded) {
        fputs("error: ", stdout);
        print(machine.error);
        putchar('\n');
    }
    machine_stop(&machine);
    return succeeded;
}
