/* The parts of the interpreter, and how a program embeds it. */
#ifndef SCHEME_SCHEME_H
#define SCHEME_SCHEME_H

#include "machine.h"

void scheme_start(void);
/* Runs each form of the text. At the first error it prints that, and is false. */
bool scheme_run(const char *text);

/* Reads a form, and moves `*text` past it. NOTHING at the end. */
value read_form(struct machine *machine, const char **text);
/* A procedure of no arguments that evaluates the form. */
value compile_form(struct machine *machine, value form);

void define_basic_primitives(void);
void define_table_primitives(void);
void define_fiber_primitives(void);
void define_thread_primitives(void);

#endif
