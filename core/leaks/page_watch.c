#include "core/leaks/page_watch.h"

#include "core/base/text.h"
#include "core/heap/heap.h"
#include "core/os/mappings.h"
#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <string.h>
#include <sys/mman.h>

/* From Linux 5.4's header. */
#define ADVICE_COLD 20

/* The heap is locked as by MCL_ONFAULT, as far as smaps has shown. */
static bool locks_on_fault;

static long advise(struct range pages, int advice)
{
    return kernel_call(SYS_madvise, pages.start, range_bytes(pages), advice);
}

/* The advice means nothing for anonymous memory, but the kernel keeps it by mapping. */
void page_watch_begin(struct range pages)
{
    advise(pages, MADV_RANDOM);
}

/* False if they are locked. A kernel that lacks the advice refuses it even for no pages. */
static bool cool_unless_locked(struct range pages)
{
    return advise(pages, ADVICE_COLD) != -EINVAL || advise(range_of(pages.start, 0), ADVICE_COLD) != 0;
}

static bool lock(struct range pages, bool on_fault)
{
    return kernel_try(SYS_mlock2, pages.start, range_bytes(pages), on_fault ? MLOCK_ONFAULT : 0) == 0;
}

/* Locked pages are unlocked for the moment that it takes, once it is clear that they can be locked again. An ordinary
 * lock would touch them. */
void page_watch_cool(struct range pages)
{
    if (cool_unless_locked(pages) || !lock(pages, true) ||
        kernel_try(SYS_munlock, pages.start, range_bytes(pages)) != 0)
        return;
    advise(pages, ADVICE_COLD);
    lock(pages, true);
}

/* The mapping joins its neighbours again only if it is locked as they are. */
void page_watch_end(struct range pages)
{
    advise(pages, MADV_NORMAL);
    if (!cool_unless_locked(pages))
        lock(pages, locks_on_fault);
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
        } else if (range_has(mapping, heap.base) && text_starts_with(line, "VmFlags:")) {
            locks_on_fault = strstr(line, " lf");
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
