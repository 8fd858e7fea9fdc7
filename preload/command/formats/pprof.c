/* A protocol buffer is a series of numbered fields in any order, so each string, function and location is written as
 * it is met. Readers merge those that are alike. */
#include "preload/command/formats/pprof.h"

#include "preload/command/base/output.h"
#include "preload/command/base/wording.h"
#include "preload/command/report/analysis.h"

#include <stdlib.h>
#include <string.h>

enum wire_type { WIRE_NUMBER = 0, WIRE_BYTES = 2 };
enum profile_field {
    PROFILE_SAMPLE_TYPE = 1,
    PROFILE_SAMPLE = 2,
    PROFILE_MAPPING = 3,
    PROFILE_LOCATION = 4,
    PROFILE_FUNCTION = 5,
    PROFILE_STRING = 6,
    PROFILE_DEFAULT_TYPE = 14
};
enum type_field { TYPE_NAME = 1, TYPE_UNIT };
enum sample_field { SAMPLE_LOCATION = 1, SAMPLE_VALUE };
enum mapping_field { MAPPING_ID = 1, MAPPING_FILE = 5, MAPPING_HAS_FUNCTIONS = 7 };
enum location_field { LOCATION_ID = 1, LOCATION_MAPPING, LOCATION_LINE = 4 };
enum line_field { LINE_FUNCTION = 1, LINE_NUMBER };
enum function_field { FUNCTION_ID = 1, FUNCTION_NAME, FUNCTION_FILE = 4 };

enum value { VALUE_BLOCKS, VALUE_RECLAIMED, VALUE_GROWTH, VALUE_BYTES, VALUES };
#define ONLY_MAPPING 1

struct profile {
    FILE *out;
    uint64_t strings, ids;
};

static void put_varint(FILE *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        fputc((int)(number & 0x7f) | 0x80, out);
    fputc((int)number, out);
}

static void put_number(FILE *out, unsigned field, uint64_t number)
{
    put_varint(out, field << 3 | WIRE_NUMBER);
    put_varint(out, number);
}

static void put_bytes(FILE *out, unsigned field, const char *bytes, size_t count)
{
    put_varint(out, field << 3 | WIRE_BYTES);
    put_varint(out, count);
    fwrite(bytes, 1, count, out);
}

static void put_message(FILE *out, unsigned field, struct output *message)
{
    output_end(message);
    put_bytes(out, field, message->bytes, message->count);
    free(message->bytes);
}

static uint64_t add_string(struct profile *profile, const char *string)
{
    const char *valid = printable(string);
    put_bytes(profile->out, PROFILE_STRING, valid, strlen(valid));
    return profile->strings++;
}

/* Returns the number of its name. */
static uint64_t add_type(struct profile *profile, const char *name, const char *unit)
{
    struct output type;
    const uint64_t number = add_string(profile, name);
    put_number(output_begin(&type), TYPE_NAME, number);
    put_number(type.stream, TYPE_UNIT, add_string(profile, unit));
    put_message(profile->out, PROFILE_SAMPLE_TYPE, &type);
    return number;
}

/* It tells pprof that the names are there already. */
static void add_mapping(struct profile *profile, const char *program)
{
    struct output mapping;
    put_number(output_begin(&mapping), MAPPING_ID, ONLY_MAPPING);
    put_number(mapping.stream, MAPPING_FILE, add_string(profile, program));
    put_number(mapping.stream, MAPPING_HAS_FUNCTIONS, true);
    put_message(profile->out, PROFILE_MAPPING, &mapping);
}

static uint64_t add_location(struct profile *profile, const char *name, const struct source *source)
{
    const uint64_t id = ++profile->ids;
    struct output function, line, location;
    put_number(output_begin(&function), FUNCTION_ID, id);
    put_number(function.stream, FUNCTION_NAME, add_string(profile, name));
    put_number(function.stream, FUNCTION_FILE, source->file ? add_string(profile, source->file) : 0);
    put_message(profile->out, PROFILE_FUNCTION, &function);
    put_number(output_begin(&line), LINE_FUNCTION, id);
    put_number(line.stream, LINE_NUMBER, source->line);
    put_number(output_begin(&location), LOCATION_ID, id);
    put_number(location.stream, LOCATION_MAPPING, ONLY_MAPPING);
    put_message(location.stream, LOCATION_LINE, &line);
    put_message(profile->out, PROFILE_LOCATION, &location);
    return id;
}

static const char *name_of(const struct place *place, const struct source *source)
{
    if (source->function)
        return source->function;
    return format_string("%s+0x%lx", place->module ? file_name_of(place->module) : "?", place->record.offset);
}

static void add_sample(struct profile *profile, const struct stack *stack, const double values[VALUES])
{
    struct output sample;
    output_begin(&sample);
    FOR_EACH_ITEM(place, stack->places)
        FOR_EACH_ITEM(source, place->naming->sources)
            put_number(sample.stream, SAMPLE_LOCATION, add_location(profile, name_of(place, source), source));
    if (!stack->places.count)
        put_number(sample.stream, SAMPLE_LOCATION, add_location(profile, "unknown site", &(struct source){0}));
    for (size_t i = 0; i < VALUES; i++)
        put_number(sample.stream, SAMPLE_VALUE, (uint64_t)(values[i] + 0.5));
    put_message(profile->out, PROFILE_SAMPLE, &sample);
}

void pprof_write(FILE *out, const struct report *report)
{
    struct profile profile = {.out = out};
    add_string(&profile, "");
    add_type(&profile, "leaked_objects", "count");
    add_type(&profile, "reclaimed_space", "bytes");
    add_type(&profile, "growth_space", "bytes");
    put_number(out, PROFILE_DEFAULT_TYPE, add_type(&profile, "leaked_space", "bytes"));
    add_mapping(&profile, report->program);
    FOR_EACH_ITEM(leak, report->leaks)
        add_sample(&profile, &(*leak)->stack,
                   (const double[VALUES]){[VALUE_BLOCKS] = (*leak)->record.leaked.blocks,
                                          [VALUE_RECLAIMED] = finding_reclaimed(*leak),
                                          [VALUE_BYTES] = (*leak)->record.leaked.bytes});
    FOR_EACH_ITEM(entry, report->growing)
        add_sample(&profile, &(*entry)->stack,
                   (const double[VALUES]){[VALUE_GROWTH] = (double)(*entry)->record.growth});
}
