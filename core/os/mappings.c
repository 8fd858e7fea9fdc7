#include "core/os/mappings.h"

#include "core/base/text.h"
#include "core/os/proc.h"

#include <string.h>

/* A smaller file is simply read, which also covers a change of protection that no shim saw. */
#define SMALLEST_VIEW (4 * MIB)
#define GRANULE_BYTES (2 * MIB)
#define GRANULES 32768

struct mappings mappings;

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

/* "start-end rwxp offset device inode name" */
static bool parse(const char *line, struct mapping *mapping)
{
    mapping->range.start = text_read_number(&line, 16);
    if (*line++ != '-')
        return false;
    mapping->range.end = text_read_number(&line, 16);
    if (strlen(line) < sizeof " rwxp")
        return false;
    mapping->readable = line[1] == 'r';
    const bool writable = line[2] == 'w', shared = line[4] == 's';
    for (int field = 0; field < 4; field++) {
        line += strspn(line, " ");
        line += strcspn(line, " ");
    }
    mapping->kind = kind_of(line + strspn(line, " "), shared);
    if (mapping->kind == MAPPING_SHARED_FILE && !writable && range_bytes(mapping->range) >= SMALLEST_VIEW &&
        !was_reprotected(mapping->range))
        mapping->kind = MAPPING_FILE_VIEW;
    return true;
}

bool mappings_read(void)
{
    region_open(&mappings.list, 256 * MIB);
    mappings.shared_made_then = atomic_load(&mappings.shared_made);
    mappings.count = 0;
    struct proc_file file;
    /* Not /proc/self, which lists nothing once the first thread has exited. */
    proc_open(&file, "/proc/thread-self/maps");
    for (const char *line; (line = proc_next_line(&file));) {
        if (!region_ensure(&mappings.list, (mappings.count + 1) * sizeof(struct mapping))) {
            file.failed = true;
            break;
        }
        mappings.count += parse(line, (struct mapping *)mappings.list.start + mappings.count);
    }
    return proc_close(&file) && mappings.count;
}
