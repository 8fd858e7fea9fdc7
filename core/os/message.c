#include "core/os/message.h"

#include "core/os/kernel.h"
#include "core/os/standard_error.h"
#include "core/os/task.h"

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
    text_add_list(&line, format, arguments);
    line.length = min_of(line.length, sizeof line.bytes - 2);
    text_add(&line, "\n");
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
