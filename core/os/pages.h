/* Asking the kernel which pages hold data and which have been written, and reading pages that might not be there. */
#ifndef CORE_OS_PAGES_H
#define CORE_OS_PAGES_H

#include "core/base/base.h"

/* From Linux 6.13's header. */
#define ADVICE_GUARD_INSTALL 102

/* Descriptors of /proc/self/pagemap and /proc/self/mem; negative if they cannot be had. */
struct page_files {
    int map, memory;
};

/* A process cannot open these once it has changed its credentials, but those that are open go on working. */
struct page_files page_files_open(void);
void page_files_close(struct page_files files);

/* The files that the functions below use: those of the collector's thread, or of a snapshot. */
void pages_use(struct page_files files);
struct page_files pages_files(void);

/* Can the kernel report written pages through these files (Linux 6.7)? */
bool page_files_can_scan(struct page_files files);
/* Can they read pages that the program has made unreadable? */
bool page_files_can_force(struct page_files files);

/* Finds out what works, with the files in use. The answers also hold in a snapshot. */
void pages_probe(void);
bool pages_can_force(void);
/* Does PAGES_IN_MEMORY work? */
bool pages_know_residence(void);
/* Does PAGES_PRIVATE_DATA miss nothing just now? Without the pagemap file, a swapped page looks like an absent one. */
bool pages_know_data(void);
/* Does the kernel, like gVisor, give untouched private memory pages when it is read? */
bool pages_fill_when_read(void);
/* False if the pagemap shows an untouched page that has been read as if it had been written. */
bool pages_share_zeros(void);
/* Where the addresses end that the program can map: beyond 47 bits with five levels of page tables. */
uintptr_t pages_address_limit(void);

enum page_query {
    /* These work on any kernel, within one mapping, and may report more than is asked. */
    PAGES_PRIVATE_DATA, /* written by this process at some time */
    PAGES_MAPPED,       /* touched by this process, and not dropped by the kernel since */
    PAGES_PRESENT,      /* the same, less those that are swapped or armed and empty */
    PAGES_IN_MEMORY,    /* in the page cache; of hugetlb memory, only mapped ones */
    PAGES_GUARDS,       /* made to fault by MADV_GUARD_INSTALL */

    /* These need page_files_can_scan. Those that "arm" report a page once for each time that it is written again. */
    PAGES_ARM_ALL,           /* passes over mappings that are not tracked; also arms pages that hold nothing */
    PAGES_ARM_MAPPED,        /* the same for mapped pages only: half as fast, but builds no page tables */
    PAGES_ARM_SHARED,        /* the same, but fails if any of the range is not tracked, perhaps having armed some */
    PAGES_ARM_PRIVATE,       /* private data in tracked mappings; passes over the rest */
    PAGES_UNTRACKED_PRIVATE, /* private data in the other mappings */
    PAGES_UNTRACKED,         /* any mapped page in them */
    PAGES_DIRTY,             /* written since they were armed, or not tracked */
    PAGES_DIRTY_MAPPED,      /* those of them that hold something */
};

/* Visits the pages of `range`, which is page-aligned, in address order. False if the kernel refuses. */
bool pages_find(struct range range, enum page_query query, struct range_visitor *visitor);

/* Are over three quarters of these private pages in memory? False if the kernel does not say, and before pages_probe.
 * For any thread. */
bool pages_are_mostly_resident(struct range pages);

/* Is the page of this byte neither in the page tables nor in swap? False if the kernel does not say. */
bool pages_lack(uintptr_t address);

/* Could the program read this byte? For any thread. */
bool pages_can_read(uintptr_t address);

/* Copies ranges of this process, one after the other, to `buffer`. What cannot be read comes out as zeros. Ranges of up
 * to PAGES_MARGIN bytes are read only as the program could read them; longer ones whatever their protection. False if
 * there is no way to read at all. */
#define PAGES_MARGIN 8
#define PAGES_MOST_RANGES 192
bool pages_copy(const struct range *ranges, size_t count, uint8_t *buffer);
/* Copies whole pages as the program would read them, for memory of the kernel's that pages_copy cannot reach. Only a
 * page that the program could not read either comes out as zeros. */
bool pages_copy_as_program(struct range pages, uint8_t *buffer);

#endif
