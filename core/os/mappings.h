/* The process's mappings, as /proc lists them. For the collector's thread. */
#ifndef CORE_OS_MAPPINGS_H
#define CORE_OS_MAPPINGS_H

#include "core/os/memory.h"

enum mapping_kind {
    MAPPING_PRIVATE,
    MAPPING_SHARED_MEMORY, /* on no disk, so reading a hole in it takes a page for good */
    MAPPING_SHARED_FILE,
    MAPPING_FILE_VIEW,    /* a large shared file that was never writable here, such as a database's: no root */
    MAPPING_DEVICE,       /* reading it may have effects, and the program keeps no pointers there */
    MAPPING_REQUEST_RING, /* of io_uring or AIO: the kernel writes to it past the page tables */
};

/* What mappings_measure found at a mapping's addresses. */
struct mapping_usage {
    size_t private_bytes, swapped_bytes, page_bytes;
    bool exists;
    bool unreserved; /* MAP_NORESERVE */
};

struct mapping {
    struct range range;
    enum mapping_kind kind;
    bool readable;
    char access[4]; /* such as "rw-p" */
    uint64_t offset, device, inode;
    const char *name;  /* kept for shared mappings only */
    size_t page_bytes; /* more than PAGE_BYTES for hugetlb memory */
    struct mapping_usage usage;
    struct mapping *next_shared;
};

struct mappings {
    struct region list;
    size_t count;
    struct mapping *first_shared;
    struct store names;
    uint64_t shared_made_then;    /* `shared_made` before the list was read */
    _Atomic uint64_t shared_made; /* advanced by the shims after a call that may have made or moved a shared mapping */
};
INTERNAL struct mappings mappings;

bool mappings_read(void);
/* Fills in the usage of those that were read. Slow: the kernel walks all the page tables. */
bool mappings_measure(void);

/* Reads a line of /proc/self/maps, into which the name then points. For any thread. */
bool mapping_parse(const char *line, struct mapping *mapping);

/* For the shims, before the protection of these pages changes. True if the list may be out of date afterwards. */
bool mappings_note_protection(struct range pages);

static inline bool mappings_lack_a_shared_one(void)
{
    return atomic_load(&mappings.shared_made) != mappings.shared_made_then;
}

static inline bool mapping_is_shared(const struct mapping *mapping)
{
    return mapping->kind == MAPPING_SHARED_MEMORY || mapping->kind == MAPPING_SHARED_FILE;
}

static inline bool mapping_is_hugetlb(const struct mapping *mapping)
{
    return mapping->page_bytes > PAGE_BYTES;
}

/* In address order. */
#define FOR_EACH_MAPPING(mapping_)                                         \
    for (struct mapping *mapping_ = (struct mapping *)mappings.list.start; \
         (mapping_) < (struct mapping *)mappings.list.start + mappings.count; (mapping_)++)

/* The shared mappings and the rings, for a pause, which has no time to go through the rest. */
#define FOR_EACH_SHARED_MAPPING(mapping_) \
    for (struct mapping *mapping_ = mappings.first_shared; mapping_; (mapping_) = (mapping_)->next_shared)

#endif
