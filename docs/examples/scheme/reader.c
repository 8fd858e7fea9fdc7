#include "scheme.h"

#include <stdlib.h>

enum { MOST_NESTING = 200 };

#define BLANKS " \t\r\n"

static char next_character(const char **text)
{
    while (*(*text += strspn(*text, BLANKS)) == ';')
        *text += strcspn(*text, "\n");
    return **text;
}

static value read_atom(const char **text)
{
    const char *start = *text;
    const size_t length = strcspn(start, BLANKS "();'\"");
    *text += length;
    char *end;
    const double real = strtod(start, &end);
    /* A NaN with a payload could pass for a reference. */
    if (end == *text && real == real)
        return number(real);
    return length == 2 && start[0] == '#' ? boolean(start[1] == 't') : intern(start, length);
}

static value read_within(struct machine *machine, const char **text, int depth)
{
    const char first = next_character(text);
    if (!first || first == ')' || depth > MOST_NESTING)
        fail(machine, "bad parentheses");
    if (!strchr("('\"", first))
        return read_atom(text);
    const char *inside = ++*text;
    if (first == '\'')
        return cons(intern("quote", strlen("quote")), cons(read_within(machine, text, depth + 1), NIL));
    if (first == '"') {
        const size_t length = strcspn(inside, "\"");
        if (!inside[length])
            fail(machine, "a string does not end");
        *text += length + 1;
        return make_string(inside, length);
    }
    value list = NIL, last = NIL;
    RTGC_FRAME(list, last);
    while (next_character(text) != ')') {
        const value added = cons(read_within(machine, text, depth + 1), NIL);
        if (is(list, NIL))
            list = added;
        else
            rtgc_store((pair *)unbox(last), cdr, added);
        last = added;
    }
    ++*text;
    return list;
}

value read_form(struct machine *machine, const char **text)
{
    return next_character(text) ? read_within(machine, text, 0) : NOTHING;
}
