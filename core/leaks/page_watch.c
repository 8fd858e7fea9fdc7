#include "core/leaks/page_watch.h"

#include "core/base/text.h"
#include "core/os/kernel.h"
#include "core/os/mappings.h"
#include "core/os/memory.h"
#include "core/os/proc.h"

#include <string.h>
#include <sys/mman.h>

/* From Linux 5.4's header. */
#define ADVICE_COLD 20

static void advise(struct range pages, int advice)
{
    kernel_call(SYS_madvise, pages.start, range_bytes(pages), advice);
}

/* The advice means nothing for anonymous memory, but the kernel keeps it by mapping. */
void page_watch_begin(struct range pages)
{
    advise(pages, MADV_RANDOM);
}

void page_watch_cool(struct range pages)
{
    advise(pages, ADVICE_COLD);
}

void page_watch_end(struct range pages)
{
    advise(pages, MADV_NORMAL);
}

bool page_watch_read(uintptr_t below, struct touch_visitor *visitor)
{
    struct proc_file file;
    proc_open(&file, "/proc/thread-self/smaps");
    struct range mapping = {0, 0};
    for (const char *line; mapping.start < below && (line = proc_next_line(&file));) {
        struct mapping heading;
        if (mapping_parse(line, &heading)) {
            mapping = heading.range;
        } else if (text_starts_with(line, "Referenced:")) {
            const char *at = line + strcspn(line, "0123456789");
            visitor->visit(visitor, mapping, text_read_number(&at, 10) != 0);
        }
    }
    return proc_close(&file);
}

struct probe {
    struct touch_visitor visitor;
    struct range page;
    bool seen, touched;
};

static void note_probe(struct touch_visitor *self, struct range mapping, bool touched)
{
    struct probe *probe = (struct probe *)self;
    if (mapping.start == probe->page.start && mapping.end == probe->page.end) {
        probe->seen = true;
        probe->touched = touched;
    }
}

static bool reads_as(struct range page, bool touched)
{
    struct probe probe = {{note_probe}, page, false, false};
    return page_watch_read(page.end, &probe.visitor) && probe.seen && probe.touched == touched;
}

bool page_watch_works(void)
{
    static struct region region;
    region_open(&region, PAGE_BYTES);
    if (!region_ensure(&region, PAGE_BYTES))
        return false;
    const struct range page = range_of(region.start, PAGE_BYTES);
    page_watch_begin(page);
    *(volatile char *)page.start = 1;
    if (!reads_as(page, true))
        return false;
    page_watch_cool(page);
    return reads_as(page, false);
}
