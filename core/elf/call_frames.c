#include "core/elf/call_frames.h"

#include "core/elf/symbols.h"

#include <link.h>
#include <string.h>

enum dwarf_register { DWARF_BP = 6, DWARF_SP = 7, DWARF_RETURN = 16, DWARF_NO_REGISTER = -1 };

/* How a pointer is stored: the low half gives the form, and the high half what it is relative to. */
enum pointer_form {
    FORM_WORD,
    FORM_ULEB,
    FORM_U16,
    FORM_U32,
    FORM_U64,
    FORM_SLEB = 9,
    FORM_S16,
    FORM_S32,
    FORM_S64,
    FORM_MASK = 0x0f,
    FORM_FROM_INDEX = 0x30,
};

enum instruction {
    OP_NOP,
    OP_ADVANCE8 = 2,
    OP_ADVANCE16,
    OP_ADVANCE32,
    OP_SAVED_WIDE,
    OP_RESTORE_WIDE,
    OP_UNDEFINED,
    OP_UNCHANGED,
    OP_IN_REGISTER,
    OP_REMEMBER,
    OP_RECALL,
    OP_TOP,
    OP_TOP_REGISTER,
    OP_TOP_OFFSET,
    OP_TOP_EXPRESSION,
    OP_SAVED_EXPRESSION,
    OP_SAVED_SIGNED,
    OP_TOP_SIGNED,
    OP_TOP_OFFSET_SIGNED,
    OP_VALUE_EXPRESSION = 0x16,
    OP_ARGUMENT_BYTES = 0x2e,
    /* These have an operand in their low six bits. */
    OP_ADVANCE = 0x40,
    OP_SAVED = 0x80,
    OP_RESTORE = 0xc0,
};

#define OPERAND_MASK 0x3f
#define MOST_REMEMBERED 4
#define LONG_RECORD UINT32_MAX
/* In place of an offset: the register's value cannot be recovered by a load. */
#define LOST INT64_MAX

/* glibc's struct dl_find_object, which older headers lack. */
struct found_object {
    uint64_t flags;
    const void *start, *end;
    const struct link_map *map;
    const uint8_t *unwind_index;
    uint64_t reserved[7];
};
typedef int (*object_finder)(uintptr_t address, struct found_object *found);

struct bytes {
    const uint8_t *at, *end;
};

/* Where things are at one instruction. Offsets are from the frame's top. */
struct row {
    int64_t top_register, top, bp, return_address;
};

/* What a common information entry says. */
struct common {
    uint64_t code_step;
    int64_t data_step;
    uint8_t address_form;
    bool has_extras, unusual;
    struct bytes program;
};

struct machine {
    const struct common *common;
    uint64_t place, goal; /* offsets into the function */
    struct row row, first, remembered[MOST_REMEMBERED];
    size_t depth;
};

struct search {
    uintptr_t code;
    struct loaded_object found;
};

static int search_object(struct dl_phdr_info *object, size_t size, void *context)
{
    (void)size;
    struct search *search = context;
    const uint8_t *index = NULL;
    bool inside = false;
    for (const Elf64_Phdr *segment = object->dlpi_phdr; segment < object->dlpi_phdr + object->dlpi_phnum; segment++) {
        const struct range bytes = range_of(object->dlpi_addr + segment->p_vaddr, segment->p_memsz);
        inside |= segment->p_type == PT_LOAD && range_has(bytes, search->code);
        index = segment->p_type == PT_GNU_EH_FRAME ? (const uint8_t *)bytes.start : index;
    }
    if (inside)
        search->found = (struct loaded_object){object->dlpi_name, index};
    return inside;
}

struct loaded_object loaded_object_by_search(uintptr_t code)
{
    struct search search = {.code = code};
    dl_iterate_phdr(search_object, &search);
    return search.found;
}

struct loaded_object loaded_object_at(uintptr_t code)
{
    static _Atomic object_finder finder;
    static _Atomic bool sought;
    if (!atomic_load(&sought)) {
        atomic_store(&finder, (object_finder)symbol_in_libc("_dl_find_object"));
        atomic_store(&sought, true);
    }
    if (!load_relaxed(&finder))
        return loaded_object_by_search(code);
    struct found_object found;
    if (load_relaxed(&finder)(code, &found) != 0)
        return (struct loaded_object){0};
    return (struct loaded_object){found.map->l_name, found.unwind_index};
}

/* Each reader gives zeros once the bytes have run out. */
static uint64_t take(struct bytes *bytes, size_t count)
{
    uint64_t value = 0;
    for (size_t i = 0; i < count && bytes->at < bytes->end; i++)
        value |= (uint64_t)*bytes->at++ << (8 * i);
    return value;
}

static int64_t take_varying(struct bytes *bytes, bool is_signed)
{
    uint64_t value = 0, byte;
    unsigned shift = 0;
    do {
        byte = take(bytes, 1);
        value |= shift < 64 ? (byte & 0x7f) << shift : 0;
        shift += 7;
    } while (byte & 0x80);
    return (int64_t)(is_signed && byte & 0x40 ? value | ~low_bits(shift) : value);
}

static int64_t take_unsigned(struct bytes *bytes)
{
    return take_varying(bytes, false);
}

static int64_t take_signed(struct bytes *bytes)
{
    return take_varying(bytes, true);
}

/* Only for lengths, and for pointers that are skipped. */
static uint64_t take_formed(struct bytes *bytes, uint8_t form)
{
    switch (form & FORM_MASK) {
    case FORM_ULEB:
    case FORM_SLEB:
        return (uint64_t)take_unsigned(bytes);
    case FORM_U16:
    case FORM_S16:
        return take(bytes, 2);
    case FORM_U32:
    case FORM_S32:
        return take(bytes, 4);
    default:
        return take(bytes, 8);
    }
}

/* A length and that many bytes. */
static struct bytes take_block(struct bytes *bytes)
{
    const uint64_t length = (uint64_t)take_unsigned(bytes);
    const struct bytes block = {bytes->at, bytes->at + min_of(length, (size_t)(bytes->end - bytes->at))};
    bytes->at = block.end;
    return block;
}

static struct bytes record_at(const uint8_t *start)
{
    uint32_t length;
    memcpy(&length, start, sizeof length);
    return (struct bytes){start + sizeof length, start + sizeof length + (length == LONG_RECORD ? 0 : length)};
}

static struct common read_common(struct bytes record)
{
    struct common common = {0};
    take(&record, 4);
    const uint64_t version = take(&record, 1);
    const uint8_t *letters = record.at;
    while (take(&record, 1)) {
    }
    common.code_step = (uint64_t)take_unsigned(&record);
    common.data_step = take_signed(&record);
    common.unusual = (version == 1 ? (int64_t)take(&record, 1) : take_unsigned(&record)) != DWARF_RETURN;
    common.has_extras = !common.unusual && *letters == 'z';
    struct bytes extras = common.has_extras ? take_block(&record) : (struct bytes){0};
    for (letters += common.has_extras; !common.unusual && *letters; letters++)
        if (*letters == 'R')
            common.address_form = (uint8_t)take(&extras, 1);
        else if (*letters == 'P')
            take_formed(&extras, (uint8_t)take(&extras, 1));
        else if (*letters == 'L')
            take(&extras, 1);
        else
            common.unusual = true;
    common.program = record;
    return common;
}

static void set_saved(struct row *row, int64_t which, int64_t offset)
{
    if (which == DWARF_BP)
        row->bp = offset;
    else if (which == DWARF_RETURN)
        row->return_address = offset;
}

/* The instructions that say where a register is. False if this is none. */
static bool run_register_rule(struct machine *machine, uint64_t code, struct bytes *program)
{
    const int64_t step = machine->common->data_step;
    const int64_t which = code >= OP_SAVED ? (int64_t)(code & OPERAND_MASK) : take_unsigned(program);
    int64_t offset = LOST;
    switch (code >= OP_SAVED ? code & OP_RESTORE : code) {
    case OP_SAVED:
    case OP_SAVED_WIDE:
        offset = take_unsigned(program) * step;
        break;
    case OP_SAVED_SIGNED:
        offset = take_signed(program) * step;
        break;
    case OP_RESTORE:
    case OP_RESTORE_WIDE:
        offset = which == DWARF_BP ? machine->first.bp : machine->first.return_address;
        break;
    case OP_UNCHANGED:
        offset = 0;
        break;
    case OP_UNDEFINED:
        break;
    case OP_IN_REGISTER:
        take_unsigned(program);
        break;
    case OP_SAVED_EXPRESSION:
    case OP_VALUE_EXPRESSION:
        take_block(program);
        break;
    default:
        return false;
    }
    set_saved(&machine->row, which, offset);
    return true;
}

/* False if the instruction is not understood. */
static bool run_instruction(struct machine *machine, struct bytes *program)
{
    const uint64_t code = take(program, 1);
    struct row *row = &machine->row;
    switch ((code & OP_RESTORE) == OP_ADVANCE ? OP_ADVANCE : code) {
    case OP_NOP:
        return true;
    case OP_ADVANCE:
        machine->place += (code & OPERAND_MASK) * machine->common->code_step;
        return true;
    case OP_ADVANCE8:
    case OP_ADVANCE16:
    case OP_ADVANCE32:
        machine->place += take(program, (size_t)1 << (code - OP_ADVANCE8)) * machine->common->code_step;
        return true;
    case OP_REMEMBER:
        if (machine->depth == MOST_REMEMBERED)
            return false;
        machine->remembered[machine->depth++] = *row;
        return true;
    case OP_RECALL:
        if (!machine->depth)
            return false;
        *row = machine->remembered[--machine->depth];
        return true;
    case OP_TOP:
    case OP_TOP_SIGNED:
        row->top_register = take_unsigned(program);
        row->top = code == OP_TOP ? take_unsigned(program) : take_signed(program) * machine->common->data_step;
        return true;
    case OP_TOP_REGISTER:
        row->top_register = take_unsigned(program);
        return true;
    case OP_TOP_OFFSET:
        row->top = take_unsigned(program);
        return true;
    case OP_TOP_OFFSET_SIGNED:
        row->top = take_signed(program) * machine->common->data_step;
        return true;
    case OP_TOP_EXPRESSION:
        take_block(program);
        row->top_register = DWARF_NO_REGISTER;
        return true;
    case OP_ARGUMENT_BYTES:
        take_unsigned(program);
        return true;
    default:
        return run_register_rule(machine, code, program);
    }
}

static bool run(struct machine *machine, struct bytes program)
{
    while (program.at < program.end && machine->place <= machine->goal)
        if (!run_instruction(machine, &program))
            return false;
    return true;
}

static struct frame_shape shape_in(struct bytes record, uint64_t offset_in_function)
{
    const uint8_t *const link = record.at;
    const uint64_t distance = take(&record, 4);
    if (!distance)
        return (struct frame_shape){0};
    const struct common common = read_common(record_at(link - distance));
    take_formed(&record, common.address_form);
    if (common.unusual || offset_in_function >= take_formed(&record, common.address_form))
        return (struct frame_shape){0};
    if (common.has_extras)
        take_block(&record);
    struct machine machine = {.common = &common, .goal = offset_in_function};
    const bool started = run(&machine, common.program);
    machine.first = machine.row;
    const struct row *row = &machine.row;
    if (!started || !run(&machine, record) || (row->top_register != DWARF_SP && row->top_register != DWARF_BP) ||
        row->return_address != -(int64_t)sizeof(uintptr_t) || row->bp > 0)
        return (struct frame_shape){0};
    return (struct frame_shape){true, row->top_register == DWARF_BP, row->top, -row->bp};
}

/* The index as every linker writes it: four bytes of forms, a pointer, a count, and a table sorted by address. */
struct unwind_index {
    uint8_t version, pointer_form, count_form, table_form;
    int32_t tables;
    uint32_t count;
    struct {
        int32_t function, record;
    } entries[];
};

struct frame_shape frame_shape_at(uintptr_t return_address)
{
    /* The call may be the last instruction of its function. */
    const uintptr_t code = return_address - 1;
    const uint8_t *const start = loaded_object_at(code).unwind_index;
    const struct unwind_index *index = (const struct unwind_index *)start;
    if (!index || index->version != 1 || (index->pointer_form & FORM_MASK) != FORM_S32 ||
        index->count_form != FORM_U32 || index->table_form != (FORM_FROM_INDEX | FORM_S32))
        return (struct frame_shape){0};
    const int64_t place = (int64_t)(code - (uintptr_t)start);
    size_t low = 0, high = index->count;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (index->entries[middle].function <= place)
            low = middle + 1;
        else
            high = middle;
    }
    if (!low)
        return (struct frame_shape){0};
    return shape_in(record_at(start + index->entries[low - 1].record),
                    (uint64_t)(place - index->entries[low - 1].function));
}
