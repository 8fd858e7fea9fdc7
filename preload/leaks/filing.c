#include "preload/leaks/filing.h"

#include "core/os/kernel.h"
#include "preload/findings/buffer.h"
#include "preload/leaks/census.h"
#include "preload/leaks/statement.h"

#include <fcntl.h>

static struct {
    nanoseconds began;
    unsigned pair, files;
    struct buffer findings;
} filing;

void filing_begin(void)
{
    filing.began = os_now();
}

/* The start tells apart processes that have had the same id. After a change of user the old files are another's, so
 * the process goes on to a new pair. */
static int open_next(int folder)
{
    struct text name = {0};
    text_add(&name, "%d-%lx.%u", os_pid(), filing.began, 2 * filing.pair + filing.files++ % 2);
    const int file = (int)kernel_call(SYS_openat, folder, name.bytes, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    filing.pair += file == -EACCES;
    return file;
}

static bool write_file(void)
{
    const int folder = (int)kernel_call(SYS_openat, AT_FDCWD, settings.leak_findings, O_PATH | O_CLOEXEC);
    int file = open_next(folder);
    if (file == -EACCES)
        file = open_next(folder);
    const bool written = file >= 0 && buffer_send(&filing.findings, file) == 0;
    os_close(file);
    os_close(folder);
    return written;
}

bool filing_write(enum occasion occasion, const struct call_stack *hidden)
{
    struct sink *sink = buffer_reset(&filing.findings);
    statement_begin(sink, occasion, os_now() - filing.began);
    if (hidden)
        statement_add_hidden(sink, hidden);
    if (occasion != OCCASION_START) {
        census_take_with_roots();
        statement_add_leaks(sink);
    }
    const bool written = statement_end(sink) && write_file();
    buffer_reset(&filing.findings);
    return written;
}
