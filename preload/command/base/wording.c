#include "preload/command/base/wording.h"

#include "preload/command/base/basics.h"

#include <string.h>

#define ESCAPE_BYTES (sizeof "\\u0000" - 1)

const char *size_text(double bytes)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    if (bytes < 10 * (double)KIB)
        return count_text(bytes, "byte");
    size_t unit = 0;
    for (bytes /= KIB; bytes >= KIB && unit + 1 < COUNT_OF(units); unit++)
        bytes /= KIB;
    return format_string("%.1f %s", bytes, units[unit]);
}

const char *time_text(nanoseconds time)
{
    static const struct {
        nanoseconds from, length;
        const char *name;
    } units[] = {
        {120 * MINUTE, 60 * MINUTE, "h"}, {2 * MINUTE, MINUTE, "min"}, {SECOND, SECOND, "s"}, {0, MILLISECOND, "ms"}};
    size_t unit = 0;
    while (time < units[unit].from)
        unit++;
    return format_string("%.1f %s", (double)time / (double)units[unit].length, units[unit].name);
}

const char *count_text(double count, const char *noun)
{
    return format_string("%.0f %s%s", count, noun, count >= 0.5 && count < 1.5 ? "" : "s");
}

const char *rate_text(double bytes, nanoseconds time)
{
    const double per_second = bytes * (double)SECOND / (double)max_of(time, 1);
    return per_second >= KIB ? format_string("%s/s", size_text(per_second))
                             : format_string("%s/h", size_text(per_second * 3600));
}

struct letter {
    uint32_t point; /* the byte itself if it is not valid */
    size_t bytes;
    bool is_valid;
};

static struct letter letter_at(const char *string)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *at = (const uint8_t *)string;
    const struct letter invalid = {*at, 1, false};
    if (*at < 0x80)
        return (struct letter){*at, 1, true};
    if (*at < 0xc0 || *at >= 0xf8)
        return invalid;
    const size_t bytes = *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
    uint32_t point = *at & 0x7fU >> bytes;
    for (size_t i = 1; i < bytes; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return invalid;
        point = point << 6 | (at[i] & 0x3f);
    }
    const bool is_surrogate = point >= 0xd800 && point < 0xe000;
    return point < least[bytes] || point > 0x10ffff || is_surrogate ? invalid : (struct letter){point, bytes, true};
}

/* Controls, and the marks that break a line or turn the direction of writing. */
static bool needs_escape(struct letter letter)
{
    const uint32_t point = letter.point;
    return !letter.is_valid || point < ' ' || (point >= 0x7f && point < 0xa0) || (point >= 0x2028 && point <= 0x202e) ||
           (point >= 0x2066 && point <= 0x2069);
}

const char *printable(const char *string)
{
    char *const result = take_memory(strlen(string) * ESCAPE_BYTES + 1);
    for (char *out = result; *string;) {
        const struct letter letter = letter_at(string);
        if (needs_escape(letter))
            out += snprintf(out, ESCAPE_BYTES + 1, "\\u%04x", letter.point & UINT16_MAX);
        else
            out = mempcpy(out, string, letter.bytes);
        string += letter.bytes;
    }
    return result;
}

void put_json_string(FILE *out, const char *string)
{
    if (!string) {
        fputs("null", out);
        return;
    }
    fputc('"', out);
    while (*string) {
        const struct letter letter = letter_at(string);
        if (needs_escape(letter) || strchr("\"\\<", *string))
            fprintf(out, "\\u%04x", letter.point);
        else
            fwrite(string, 1, letter.bytes, out);
        string += letter.bytes;
    }
    fputc('"', out);
}
