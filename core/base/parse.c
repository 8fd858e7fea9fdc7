#include "core/base/parse.h"

#include "core/base/text.h"

#include <string.h>

const char *parse_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

bool parse_is_word(const char *value, const char *word, const char *ending)
{
    const char *at = parse_blanks(value);
    for (const char *part[] = {word, ending}, **letters = part; letters < part + COUNT_OF(part); letters++)
        for (const char *letter = *letters; *letter; letter++, at++)
            if ((*at >= 'A' && *at <= 'Z' ? *at - 'A' + 'a' : *at) != *letter)
                return false;
    return *parse_blanks(at) == '\0';
}

bool parse_word(const char *value, const char *const *words, unsigned *index)
{
    for (unsigned i = 0; words[i]; i++)
        if (parse_is_word(value, words[i], "")) {
            *index = i;
            return true;
        }
    return false;
}

/* Reads a decimal such as 1.5 and returns what follows it, or NULL if there is no digit. */
static const char *read_decimal(const char *value, double *number)
{
    const char *at = parse_blanks(value);
    bool any = false;
    double place = 1;
    for (*number = 0; *at >= '0' && *at <= '9'; at++, any = true)
        *number = *number * 10 + (*at - '0');
    if (*at == '.')
        for (at++; *at >= '0' && *at <= '9'; at++, any = true)
            *number += (*at - '0') * (place /= 10);
    return any ? at : NULL;
}

static bool store_positive(double number, uint64_t *result)
{
    if (number < 1 || number >= 0x1p62)
        return false;
    *result = (uint64_t)(number + 0.5);
    return true;
}

bool parse_size(const char *value, size_t *bytes)
{
    static const char *const magnitudes[] = {"", "k", "m", "g", "t"};
    double number;
    const char *unit = read_decimal(value, &number);
    for (size_t i = 0; unit && i < COUNT_OF(magnitudes); i++) {
        const char *magnitude = magnitudes[i];
        if (parse_is_word(unit, magnitude, "") || parse_is_word(unit, magnitude, "b") ||
            parse_is_word(unit, magnitude, i ? "ib" : "bytes") || parse_is_word(unit, magnitude, i ? "i" : "byte"))
            return store_positive(number * (double)((size_t)1 << (10 * i)), bytes);
    }
    return false;
}

bool parse_duration(const char *value, nanoseconds *duration)
{
    static const struct {
        char names[7][14];
        nanoseconds length;
    } units[] = {{{"ns", "nsec", "nanosecond"}, 1},
                 {{"us", "usec", "µs", "µsec", "μs", "μsec", "microsecond"}, MICROSECOND},
                 {{"ms", "msec", "millisecond"}, MILLISECOND},
                 {{"s", "sec", "second"}, SECOND},
                 {{"m", "min", "minute"}, MINUTE},
                 {{"h", "hr", "hour"}, 60 * MINUTE},
                 {{"d", "day"}, 60 * MINUTE * 24}};
    double number;
    const char *unit = read_decimal(value, &number);
    if (unit && !*parse_blanks(unit))
        return store_positive(number * (double)SECOND, duration);
    for (size_t i = 0; unit && i < COUNT_OF(units); i++)
        for (size_t j = 0; j < COUNT_OF(units[i].names) && units[i].names[j][0]; j++)
            if (parse_is_word(unit, units[i].names[j], "") || (j && parse_is_word(unit, units[i].names[j], "s")))
                return store_positive(number * (double)units[i].length, duration);
    return false;
}

const char *parse_unquote(const char *value, char *buffer, size_t capacity)
{
    const char *open = parse_blanks(value), *close = *open == '"' || *open == '\'' ? strrchr(open + 1, *open) : NULL;
    const size_t length = close ? (size_t)(close - open - 1) : 0;
    if (!close || *parse_blanks(close + 1) || length >= capacity)
        return value;
    memcpy(buffer, open + 1, length);
    buffer[length] = '\0';
    return buffer;
}

bool parse_count(const char *value, size_t *count)
{
    const char *at = parse_blanks(value);
    const size_t length = strspn(at, "0123456789");
    if (length == 0 || length > 18 || *parse_blanks(at + length))
        return false;
    *count = text_read_number(&at, 10);
    return true;
}

bool parse_switch(const char *value, bool *on)
{
    static const char *const words[] = {"0", "1", "off", "on", "false", "true", "no", "yes", "n", "y", NULL};
    unsigned index;
    if (!parse_word(value, words, &index))
        return false;
    *on = index % 2;
    return true;
}
