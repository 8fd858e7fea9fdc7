#include "core/base/text.h"

#include <string.h>

static const char digits[] = "0123456789abcdef";

static void add_byte(struct text *text, char byte)
{
    if (text->length + 1 < sizeof text->bytes)
        text->bytes[text->length++] = byte;
    text->bytes[text->length] = '\0';
}

static void add_string(struct text *text, const char *string, size_t most)
{
    for (size_t i = 0; i < most && string[i]; i++)
        add_byte(text, string[i]);
}

static void add_number(struct text *text, uint64_t number, unsigned base)
{
    char reversed[20];
    size_t count = 0;
    do {
        reversed[count++] = digits[number % base];
        number /= base;
    } while (number);
    while (count)
        add_byte(text, reversed[--count]);
}

static void add_signed(struct text *text, int64_t number)
{
    if (number < 0)
        add_byte(text, '-');
    add_number(text, (uint64_t)(number < 0 ? -number : number), 10);
}

void text_add_list(struct text *text, const char *format, va_list arguments)
{
    for (const char *at = format; *at; at++) {
        if (*at != '%') {
            add_byte(text, *at);
            continue;
        }
        switch (*++at) {
        case 's':
            add_string(text, va_arg(arguments, const char *), SIZE_MAX);
            break;
        case '.': {
            const size_t most = (size_t)va_arg(arguments, int);
            add_string(text, va_arg(arguments, const char *), most);
            at += 2;
            break;
        }
        case 'c':
            add_byte(text, (char)va_arg(arguments, int));
            break;
        case 'd':
            add_signed(text, va_arg(arguments, int));
            break;
        case 'u':
            add_number(text, va_arg(arguments, unsigned), 10);
            break;
        case 'l':
        case 'z':
            at++;
            add_number(text, va_arg(arguments, unsigned long), *at == 'x' ? 16 : 10);
            break;
        default:
            add_byte(text, *at);
        }
    }
}

void text_add(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_add_list(text, format, arguments);
    va_end(arguments);
}

void text_add_escaped(struct text *text, const char *string, size_t length)
{
    for (size_t i = 0; i < length && string[i]; i++) {
        const unsigned char byte = (unsigned char)string[i];
        if (byte == '"' || byte == '\\')
            text_add(text, "\\%c", byte);
        else if (byte < ' ' || byte > '~')
            text_add(text, "\\u00%c%c", digits[byte / 16], digits[byte % 16]);
        else
            add_byte(text, string[i]);
    }
}

uint64_t text_read_number(const char **cursor, unsigned base)
{
    uint64_t number = 0;
    for (const char *digit; (digit = memchr(digits, **cursor, base)); ++*cursor)
        number = number * base + (uint64_t)(digit - digits);
    return number;
}

bool text_starts_with(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0;
}
