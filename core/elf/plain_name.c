#include "core/elf/plain_name.h"

#include <string.h>

static bool is_digit(char letter)
{
    return letter >= '0' && letter <= '9';
}

static bool is_one_of(char letter, const char *set)
{
    return letter && strchr(set, letter);
}

/* A length and that many letters. */
static struct range take_identifier(const char **at)
{
    const size_t length = text_read_number(at, 10);
    const struct range identifier = range_of((uintptr_t)*at, min_of(length, strlen(*at)));
    *at = (const char *)identifier.end;
    return identifier;
}

static const char *after(const char *at, const char *ends)
{
    at += strcspn(at, ends);
    return at + (*at != '\0');
}

/* From the I that opens template arguments to beyond the E that closes them. */
static const char *skip_arguments(const char *at)
{
    size_t depth = 0;
    do {
        if (is_digit(*at)) {
            take_identifier(&at);
        } else if (at[0] == 'L' && at[1] >= 'a') {
            at = after(at, "E");
        } else if (is_one_of(at[0], "STA") && at[1] >= 'a') {
            at += 2;
        } else if (is_one_of(*at, "STA")) {
            at = after(at, "_");
        } else {
            depth = depth + is_one_of(*at, "INLXJF") - (*at == 'E');
            at++;
        }
    } while (depth && *at);
    return at;
}

static const char *abbreviated(char letter)
{
    static const char letters[] = "tabsiod";
    static const char *const names[] = {"std",          "std::allocator", "std::basic_string", "std::string",
                                        "std::istream", "std::ostream",   "std::iostream"};
    return is_one_of(letter, letters) ? names[strchr(letters, letter) - letters] : NULL;
}

static void add_part(struct text *name, const char *prefix, struct range part)
{
    const char *letters = (const char *)part.start;
    const bool anonymous = text_starts_with(letters, "_GLOBAL__N");
    text_add(name, "%s%s%.*s", name->length ? "::" : "", prefix, anonymous ? 2 : (int)range_bytes(part),
             anonymous ? "()" : letters);
}

struct text plain_name_of_symbol(const char *symbol)
{
    struct text name = {0};
    if (!text_starts_with(symbol, "_Z"))
        return name;
    /* A local entity, such as a lambda, goes by the function that it is in. */
    const char *at = symbol + 2 + strspn(symbol + 2, "Z");
    const bool nested = *at == 'N';
    at += nested ? 1 + strspn(at + 1, "rVKRO") : 0;
    for (struct range last = {0, 0};;) {
        const bool may_go_on = nested || !range_bytes(last);
        if (*at == 'I') {
            at = skip_arguments(at);
            text_add(&name, "<>");
        } else if (at[0] == 'B' && is_digit(at[1])) {
            at++;
            take_identifier(&at);
        } else if (may_go_on && *at == 'L') {
            at++;
        } else if (may_go_on && is_digit(*at)) {
            add_part(&name, "", last = take_identifier(&at));
        } else if (may_go_on && at[0] == 'S' && abbreviated(at[1])) {
            text_add(&name, "%s", abbreviated(at[1]));
            at += 2;
        } else if (nested && range_bytes(last) && is_one_of(at[0], "CD") && is_digit(at[1])) {
            add_part(&name, *at == 'D' ? "~" : "", last);
            at += 2;
        } else {
            text_add(&name, "%s()", nested && *at != 'E' ? "::operator" : "");
            return name;
        }
    }
}

void plain_name_simplify(char *name)
{
    size_t depth = 0;
    char *kept = name;
    for (const char *at = name; *at; at++) {
        depth -= depth && is_one_of(*at, ">)");
        if (!depth)
            *kept++ = *at;
        depth += is_one_of(*at, "<(");
    }
    *kept = '\0';
}
