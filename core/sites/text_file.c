#include "core/sites/text_file.h"

#include "core/os/kernel.h"
#include "core/os/memory.h"
#include "core/os/proc.h"

#include <string.h>

#define LARGEST_FILE MIB
/* A unit of UTF-16 takes up to three bytes of UTF-8. */
#define DECODED_BYTES (LARGEST_FILE / 2 * 3 + 1)
#define FIRST_SURROGATE 0xd800
#define SECOND_SURROGATE 0xdc00
#define SURROGATE_MASK 0xfc00

/* The length, which is beyond LARGEST_FILE if the file is, or a negated errno value. */
static long read_whole(const char *path, uint8_t *buffer)
{
    const int file = proc_open_descriptor(path);
    long length = 0, got = file;
    while (file >= 0 && (got = kernel_call(SYS_read, file, buffer + length, LARGEST_FILE + 1 - (size_t)length)) != 0 &&
           (got > 0 || got == -EINTR))
        length += got > 0 ? got : 0;
    os_close(file);
    return got < 0 ? got : length;
}

static uint8_t *put_utf8(uint8_t *out, uint32_t point)
{
    const unsigned more = (unsigned)((point >= 0x80) + (point >= 0x800) + (point >= 0x10000));
    *out++ = (uint8_t)((more ? 0xff80U >> more : 0) | point >> (6 * more));
    for (unsigned left = more; left-- > 0;)
        *out++ = (uint8_t)(0x80 | (point >> (6 * left) & 0x3f));
    return out;
}

static uint32_t unit_at(const uint8_t *in, bool big_endian)
{
    return (uint32_t)in[big_endian] | (uint32_t)in[!big_endian] << 8;
}

static size_t decode_utf16(const uint8_t *in, size_t length, uint8_t *const start)
{
    const bool big_endian = in[0] == 0xfe;
    uint8_t *out = start;
    for (size_t at = 2; at + 2 <= length; at += 2) {
        uint32_t point = unit_at(in + at, big_endian);
        const uint32_t next = at + 4 <= length ? unit_at(in + at + 2, big_endian) : 0;
        if ((point & SURROGATE_MASK) == FIRST_SURROGATE && (next & SURROGATE_MASK) == SECOND_SURROGATE) {
            point = 0x10000 + ((point - FIRST_SURROGATE) << 10) + (next - SECOND_SURROGATE);
            at += 2;
        }
        out = put_utf8(out, point);
    }
    return (size_t)(out - start);
}

static size_t decode(const uint8_t *in, size_t length, uint8_t *out)
{
    if (length >= 2 && (memcmp(in, "\xff\xfe", 2) == 0 || memcmp(in, "\xfe\xff", 2) == 0))
        return decode_utf16(in, length, out);
    const size_t mark = length >= 3 && memcmp(in, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    memcpy(out, in + mark, length - mark);
    return length - mark;
}

char *text_file_read(const char *path, struct text *problem)
{
    uint8_t *raw = os_allocate(LARGEST_FILE + 1);
    char *text = os_allocate(DECODED_BYTES);
    const long length = raw && text ? read_whole(path, raw) : -ENOMEM;
    if (length < 0)
        text_add(problem, "%s", strerrordesc_np((int)-length));
    else if ((size_t)length > LARGEST_FILE)
        text_add(problem, "it is larger than %zu KiB", LARGEST_FILE / KIB);
    else if (memchr(text, '\0', decode(raw, (size_t)length, (uint8_t *)text)))
        text_add(problem, "it is not text in UTF-8, or in UTF-16 with a byte-order mark");
    os_deallocate(raw, LARGEST_FILE + 1);
    if (!problem->length)
        return text;
    os_deallocate(text, DECODED_BYTES);
    return NULL;
}
