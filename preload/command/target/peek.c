#include "preload/command/target/peek.h"

#include "core/os/kernel.h"
#include "core/os/proc.h"

#include <string.h>
#include <unistd.h>

/* Far more than the library has. */
#define MOST_DATA_BYTES (256 * KIB)
#define MOST_KEY_BYTES (16 * KIB)
#define MOST_TEXT_BYTES 512

bool peek_read(const struct peek *peek, const void *address, void *into, size_t bytes)
{
    const ssize_t result = pread(peek->memory, into, bytes, (off_t)(uintptr_t)address);
    const size_t got = result > 0 ? min_of((size_t)result, bytes) : 0;
    memset((char *)into + got, 0, bytes - got);
    return got == bytes;
}

static bool find_beacon(struct peek *peek, struct range data)
{
    static char copy[MOST_DATA_BYTES];
    const size_t bytes = min_of(range_bytes(data), sizeof copy);
    peek_read(peek, (const void *)data.start, copy, bytes);
    for (size_t at = 0; at + sizeof peek->beacon <= bytes; at += _Alignof(struct beacon)) {
        if (memcmp(copy + at, BEACON_MARK, sizeof BEACON_MARK) != 0)
            continue;
        memcpy(&peek->beacon, copy + at, sizeof peek->beacon);
        if ((uintptr_t)peek->beacon.self == data.start + at)
            return true;
    }
    return false;
}

/* The library may have been given any name, so the data of each loaded object is looked at. */
struct peek peek_open(const struct target *target)
{
    struct peek peek = {target, .memory = proc_open_descriptor(target_path(target, "mem"))};
    const area_list areas = peek.memory >= 0 ? target_areas(target, false) : (area_list){0};
    uint64_t code_inode = 0;
    FOR_EACH_ITEM(area, areas) {
        const struct mapping *mapping = &area->mapping;
        code_inode = mapping->access[2] == 'x' ? mapping->inode : code_inode;
        if (!peek.has_beacon && code_inode && mapping->inode == code_inode && memcmp(mapping->access, "rw-p", 4) == 0)
            peek.has_beacon = find_beacon(&peek, mapping->range);
    }
    return peek;
}

void peek_close(struct peek *peek)
{
    os_close(peek->memory);
    peek->memory = -1;
}

static char *read_string(const struct peek *peek, const char *address, size_t most)
{
    char *string = take_memory(most + 1);
    if (address)
        peek_read(peek, address, string, most);
    return string;
}

void peek_write_statistics(const struct peek *peek, struct sink *sink)
{
    const struct process_record process = {.version = FINDINGS_VERSION};
    record_write(sink, RECORD_PROCESS, &process, sizeof process, NULL);
    const uint64_t *field = (const uint64_t *)peek->beacon.stats;
    char *rest;
    for (const char *key = strtok_r(read_string(peek, peek->beacon.number_keys, MOST_KEY_BYTES), " ", &rest); key;
         key = strtok_r(NULL, " ", &rest)) {
        uint64_t number;
        peek_read(peek, field++, &number, sizeof number);
        record_write(sink, RECORD_NUMBER, &number, sizeof number, key);
    }
    for (const char *key = strtok_r(read_string(peek, peek->beacon.text_keys, MOST_KEY_BYTES), " ", &rest); key;
         key = strtok_r(NULL, " ", &rest)) {
        const char *text;
        peek_read(peek, field++, &text, sizeof text);
        record_write(sink, RECORD_TEXT, NULL, 0, format_string("%s=%s", key, read_string(peek, text, MOST_TEXT_BYTES)));
    }
}
