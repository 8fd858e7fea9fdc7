#include "core/os/mappings.h"

#include "core/base/text.h"
#include "core/os/proc.h"

#include <string.h>

/* A smaller file is simply read, which also covers a change of protection that no shim saw. */
#define SMALLEST_VIEW (4 * MIB)
#define GRANULE_BYTES (2 * MIB)
#define GRANULES 32768
#define MINOR_BITS 20

struct mappings mappings;

struct file_system {
    uint64_t device;
    bool is_tmpfs;
    size_t page_bytes; /* 0 until it is needed */
};

static struct {
    struct file_system known[32];
    size_t learnt;
} file_systems;

/* Where protection has ever been changed, by address modulo the table's reach. */
static _Atomic bool reprotected[GRANULES];

static struct range granules_of(struct range pages)
{
    const size_t first = pages.start / GRANULE_BYTES;
    return (struct range){first, min_of(align_up(pages.end, GRANULE_BYTES) / GRANULE_BYTES, first + GRANULES)};
}

bool mappings_note_protection(struct range pages)
{
    const struct range granules = granules_of(pages);
    bool news = false;
    for (size_t granule = granules.start; granule < granules.end; granule++)
        news |=
            !load_relaxed(&reprotected[granule % GRANULES]) && !atomic_exchange(&reprotected[granule % GRANULES], true);
    return news;
}

static bool was_reprotected(struct range pages)
{
    const struct range granules = granules_of(pages);
    for (size_t granule = granules.start; granule < granules.end; granule++)
        if (atomic_load(&reprotected[granule % GRANULES]))
            return true;
    return false;
}

static enum mapping_kind kind_of(const char *name, bool shared)
{
    /* The first match counts. */
    static const struct {
        const char *prefix;
        enum mapping_kind kind;
    } known[] = {
        {"anon_inode:[io_uring]", MAPPING_REQUEST_RING},
        {"/[aio]", MAPPING_REQUEST_RING},
        {"/dev/zero", MAPPING_SHARED_MEMORY},
        {"/dev/shm/", MAPPING_SHARED_MEMORY},
        {"/memfd:", MAPPING_SHARED_MEMORY},
        {"/SYSV", MAPPING_SHARED_MEMORY},
        {"[anon_shmem:", MAPPING_SHARED_MEMORY},
        {"/dev/hugepages", MAPPING_SHARED_FILE},
        {"/dev/", MAPPING_DEVICE},
        {"/sys/", MAPPING_DEVICE},
        {"/dmabuf", MAPPING_DEVICE},
        {"anon_inode:", MAPPING_DEVICE},
        {"socket:", MAPPING_DEVICE},
    };
    if (!shared)
        return text_starts_with(name, "[v") ? MAPPING_DEVICE : MAPPING_PRIVATE;
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (text_starts_with(name, known[i].prefix))
            return known[i].kind;
    return MAPPING_SHARED_FILE;
}

static uint64_t next_field(const char **line, unsigned base)
{
    *line += **line != '\0';
    return text_read_number(line, base);
}

/* "major:minor" */
static uint64_t next_device(const char **line, unsigned base)
{
    const uint64_t major = next_field(line, base);
    return major << MINOR_BITS | next_field(line, base);
}

/* "start-end rwxp offset device inode name" */
bool mapping_parse(const char *line, struct mapping *mapping)
{
    *mapping = (struct mapping){.range.start = text_read_number(&line, 16), .page_bytes = PAGE_BYTES};
    if (*line != '-')
        return false;
    mapping->range.end = next_field(&line, 16);
    if (strlen(line) < sizeof " rwxp")
        return false;
    memcpy(mapping->access, line + 1, sizeof mapping->access);
    line += 1 + sizeof mapping->access;
    mapping->offset = next_field(&line, 16);
    mapping->device = next_device(&line, 16);
    mapping->inode = next_field(&line, 10);
    mapping->name = line + strspn(line, " ");
    mapping->readable = mapping->access[0] == 'r';
    mapping->kind = kind_of(mapping->name, mapping->access[3] == 's');
    return true;
}

/* A line of mountinfo is "id parent major:minor ... - type ...". */
static bool is_tmpfs(uint64_t device)
{
    bool found = false;
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/mountinfo");
    for (const char *line; !found && (line = proc_next_line(&file));) {
        text_read_number(&line, 10);
        next_field(&line, 10);
        found = next_device(&line, 10) == device && strstr(line, " - tmpfs ");
    }
    proc_close(&file);
    return found;
}

static struct file_system *file_system_of(const struct mapping *mapping)
{
    for (size_t i = 0; i < COUNT_OF(file_systems.known); i++)
        if (file_systems.known[i].device == mapping->device)
            return &file_systems.known[i];
    struct file_system *system = &file_systems.known[file_systems.learnt++ % COUNT_OF(file_systems.known)];
    *system = (struct file_system){mapping->device, is_tmpfs(mapping->device), 0};
    return system;
}

/* Only file systems on no device can be memory. False if the size of the mapping's pages cannot be learnt. */
static bool learn_backing(struct mapping *mapping)
{
    const bool may_be_huge = (mapping->range.start | mapping->range.end) % HUGE_PAGE_BYTES == 0;
    if (!mapping->device || mapping->device >> MINOR_BITS || !(may_be_huge || mapping->kind == MAPPING_SHARED_FILE))
        return true;
    struct file_system *system = file_system_of(mapping);
    if (may_be_huge && !system->page_bytes) {
        if (!mappings_measure())
            return false;
        system->page_bytes = mapping->usage.page_bytes;
    }
    mapping->page_bytes = max_of(system->page_bytes, PAGE_BYTES);
    if (mapping->kind == MAPPING_SHARED_FILE && (system->is_tmpfs || mapping_is_hugetlb(mapping)))
        mapping->kind = MAPPING_SHARED_MEMORY;
    return true;
}

static bool is_view(const struct mapping *mapping)
{
    return mapping->kind == MAPPING_SHARED_FILE && mapping->access[1] != 'w' &&
           range_bytes(mapping->range) >= SMALLEST_VIEW && !was_reprotected(mapping->range);
}

/* False if there is no memory. */
static bool add_mapping(const char *line)
{
    if (!region_ensure(&mappings.list, (mappings.count + 1) * sizeof(struct mapping)))
        return false;
    struct mapping *mapping = (struct mapping *)mappings.list.start + mappings.count;
    if (!mapping_parse(line, mapping))
        return true;
    if (is_view(mapping))
        mapping->kind = MAPPING_FILE_VIEW;
    const size_t name_bytes = strlen(mapping->name) + 1;
    char *name = mapping_is_shared(mapping) ? store_take(&mappings.names, name_bytes) : NULL;
    mapping->name = name ? memcpy(name, mapping->name, name_bytes) : "";
    if (mapping_is_shared(mapping) || mapping->kind == MAPPING_REQUEST_RING) {
        mapping->next_shared = mappings.first_shared;
        mappings.first_shared = mapping;
    }
    mappings.count++;
    return true;
}

bool mappings_read(void)
{
    region_open(&mappings.list, 256 * MIB);
    region_open(&mappings.names.region, 256 * MIB);
    store_relaxed(&mappings.names.used, 0);
    mappings.shared_made_then = atomic_load(&mappings.shared_made);
    mappings.count = 0;
    mappings.first_shared = NULL;
    struct proc_file file;
    /* Not /proc/self, which lists nothing once the first thread has exited. */
    proc_open(&file, "/proc/thread-self/maps");
    for (const char *line; (line = proc_next_line(&file));)
        file.failed |= !add_mapping(line);
    bool complete = proc_close(&file) && mappings.count;
    FOR_EACH_MAPPING(mapping)
        complete = complete && learn_backing(mapping);
    return complete;
}

static size_t bytes_after(const char *line, const char *label)
{
    if (!text_starts_with(line, label))
        return 0;
    line += strlen(label);
    line += strspn(line, " ");
    return text_read_number(&line, 10) * KIB;
}

static void add_usage(struct mapping_usage *usage, const char *line)
{
    usage->exists = true;
    usage->private_bytes +=
        bytes_after(line, "Anonymous:") + bytes_after(line, "Private_Hugetlb:") + bytes_after(line, "Shared_Hugetlb:");
    usage->swapped_bytes += bytes_after(line, "Swap:");
    usage->page_bytes = max_of(usage->page_bytes, bytes_after(line, "KernelPageSize:"));
    usage->unreserved |= text_starts_with(line, "VmFlags:") && strstr(line, " nr");
}

/* Mappings may have been split or joined since they were listed, so each gets the figures of all that overlap it. */
bool mappings_measure(void)
{
    FOR_EACH_MAPPING(mapping)
        mapping->usage = (struct mapping_usage){0};
    struct mapping *first = (struct mapping *)mappings.list.start, *const beyond = first + mappings.count;
    struct mapping now = {0}, heading;
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/smaps");
    for (const char *line; (line = proc_next_line(&file));) {
        if (mapping_parse(line, &heading))
            now = heading;
        while (first < beyond && first->range.end <= now.range.start)
            first++;
        for (struct mapping *mapping = first; mapping < beyond && mapping->range.start < now.range.end; mapping++)
            if (mapping->inode == now.inode && mapping->device == now.device)
                add_usage(&mapping->usage, line);
    }
    return proc_close(&file);
}
