#include "core/trace/readable.h"

#include "core/os/pages.h"

/* Holds 16 MiB of buffers. */
#define SLOTS 4096

/* An entry is a page's number plus one. That is no address, so it keeps no block. */
static _Atomic uintptr_t known[SLOTS];

static bool has_page(uintptr_t page)
{
    return load_relaxed(&known[page % SLOTS]) == page + 1;
}

static void add_page(uintptr_t page)
{
    store_relaxed(&known[page % SLOTS], page + 1);
}

bool readable_is_known(struct range bytes)
{
    for (uintptr_t page = bytes.start / PAGE_BYTES; page * PAGE_BYTES < bytes.end; page++)
        if (!has_page(page))
            return false;
    return true;
}

void readable_note(struct range bytes)
{
    for (uintptr_t page = bytes.start / PAGE_BYTES; page * PAGE_BYTES < bytes.end; page++)
        add_page(page);
}

void readable_probe(struct range bytes)
{
    for (uintptr_t page = bytes.start / PAGE_BYTES; page * PAGE_BYTES < bytes.end; page++) {
        if (has_page(page))
            continue;
        if (pages_can_read(page * PAGE_BYTES))
            add_page(page);
        return;
    }
}

bool readable_check(struct range bytes)
{
    for (uintptr_t page = bytes.start / PAGE_BYTES; page * PAGE_BYTES < bytes.end; page++) {
        if (!has_page(page) && !pages_can_read(page * PAGE_BYTES))
            return false;
        add_page(page);
    }
    return bytes.end >= bytes.start;
}

void readable_forget(struct range bytes)
{
    const uintptr_t first = bytes.start / PAGE_BYTES;
    const size_t pages = excess(align_up(bytes.end, PAGE_BYTES) / PAGE_BYTES, first);
    for (size_t i = 0; i < min_of(pages, SLOTS); i++) {
        _Atomic uintptr_t *slot = &known[(first + i) % SLOTS];
        const uintptr_t entry = load_relaxed(slot);
        if (entry > first && entry <= first + pages)
            store_relaxed(slot, 0);
    }
}
