#include "core/text.h"

#include "core/os/kernel.h"
#include "core/os/task.h"
#include "core/standard_error.h"

#include <stdarg.h>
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

static void add_formatted(struct text *text, const char *format, va_list arguments)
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
    add_formatted(text, format, arguments);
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

bool text_flush(struct text *text, int descriptor)
{
    size_t done = 0;
    while (done < text->length) {
        const long written = kernel_call(SYS_write, descriptor, text->bytes + done, text->length - done);
        if (written > 0)
            done += (size_t)written;
        else if (written != -EINTR)
            break;
    }
    const bool whole = done == text->length;
    text->length = 0;
    text->bytes[0] = '\0';
    return whole;
}

static void say_formatted(const char *format, va_list arguments)
{
    struct text line = {0};
    text_add(&line, "rtgc: ");
    add_formatted(&line, format, arguments);
    line.length = min_of(line.length, sizeof line.bytes - 2);
    add_byte(&line, '\n');
    const int descriptor = standard_error();
    if (descriptor >= 0)
        text_flush(&line, descriptor);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_formatted(format, arguments);
    va_end(arguments);
}

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_formatted(format, arguments);
    va_end(arguments);
    task_abort();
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
