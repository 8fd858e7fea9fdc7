#include "preload/command/dropbox.h"

#include "preload/command/base/wording.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

static struct {
    char outer[PATH_MAX];
    const char *inner;
} dropbox;

static void remove_dropbox(void)
{
    DIR *folder = dropbox.inner ? opendir(dropbox.inner) : NULL;
    if (folder) {
        for (const struct dirent *file; (file = readdir(folder));)
            unlinkat(dirfd(folder), file->d_name, 0);
        closedir(folder);
        rmdir(dropbox.inner);
    }
    rmdir(dropbox.outer);
}

/* A server may become another user, so anybody can write in it who knows its name. The folder around it hides that. */
const char *dropbox_open(void)
{
    const char *temporary = getenv("TMPDIR");
    uint64_t secret[2];
    snprintf(dropbox.outer, sizeof dropbox.outer, "%s/rtgc-check.XXXXXX",
             temporary && *temporary == '/' ? temporary : "/tmp");
    if (getrandom(secret, sizeof secret, 0) == sizeof secret && mkdtemp(dropbox.outer)) {
        atexit(remove_dropbox);
        dropbox.inner = format_string("%s/%016lx%016lx", dropbox.outer, secret[0], secret[1]);
        if (mkdir(dropbox.inner, 0700) == 0 && chmod(dropbox.inner, 01733) == 0 && chmod(dropbox.outer, 0711) == 0)
            return dropbox.inner;
    }
    fail(STATUS_NOT_CHECKED, "cannot make the folder %s: %s", printable(dropbox.outer), strerror(errno));
}

static bool read_file(const char *name, struct report *report)
{
    const int file = open(format_string("%s/%s", dropbox.inner, name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    const bool is_whole =
        file >= 0 && fstat(file, &status) == 0 && S_ISREG(status.st_mode) && report_read(report, file);
    if (file >= 0)
        close(file);
    return is_whole;
}

static int compare_leaks(const void *a, const void *b)
{
    const struct report *one = a, *other = b;
    const double difference = one->totals.leaked.bytes - other->totals.leaked.bytes;
    return difference != 0 ? (difference > 0) - (difference < 0) : one->has_leaks - other->has_leaks;
}

/* In the order of their names, a process's files are together, and are followed by those of the program that it execs.
 */
report_list dropbox_collect(void)
{
    report_list reports = {0};
    struct dirent **files = NULL;
    const int count = scandir(dropbox.inner, &files, NULL, alphasort);
    const char *last_name = "";
    for (int i = 0; i < count; free(files[i++])) {
        const char *name = files[i]->d_name;
        struct report report;
        if (!read_file(name, &report))
            continue;
        struct report *last = reports.count ? &reports.items[reports.count - 1] : NULL;
        const bool is_same = last && strncmp(name, last_name, strcspn(name, ".") + 1) == 0;
        if (is_same ? report.process.age > last->process.age
                    : last && last->process.pid == report.process.pid && !last->has_leaks)
            *last = report;
        else if (!is_same)
            *LIST_ADD(reports) = report;
        last_name = format_string("%s", name);
    }
    free(files);
    if (reports.count)
        qsort(reports.items, reports.count, sizeof *reports.items, compare_leaks);
    return reports;
}
