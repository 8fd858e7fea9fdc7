#include "preload/command/base/output.h"

#include "preload/command/base/basics.h"
#include "preload/command/base/wording.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static _Noreturn void refuse(const char *path, int error)
{
    fail(STATUS_FAILED, "cannot write \"%s\": %s", printable(path), strerror(error));
}

void output_foresee(const char *path)
{
    struct stat status;
    if (strcmp(path, "-") == 0)
        return;
    const bool exists = stat(path, &status) == 0;
    if (exists && S_ISDIR(status.st_mode))
        refuse(path, EISDIR);
    if (!*path || access(exists ? path : dirname(format_string("%s", path)), W_OK) != 0)
        refuse(path, *path ? errno : ENOENT);
}

FILE *output_begin(struct output *output)
{
    if (!(output->stream = open_memstream(&output->bytes, &output->count)))
        fail(STATUS_FAILED, "out of memory");
    return output->stream;
}

void output_end(struct output *output)
{
    if (ferror(output->stream) || fclose(output->stream) != 0)
        fail(STATUS_FAILED, "out of memory");
}

static bool write_and_close(const struct output *output, FILE *file)
{
    const bool written = file && fwrite(output->bytes, 1, output->count, file) == output->count;
    return file && (file == stdout ? fflush(file) : fclose(file)) == 0 && written;
}

/* A full disk must not cost the user a list that is in use. False if there is no such file, or no room beside it. */
static bool replace(const struct output *output, const char *path)
{
    struct stat old;
    if (lstat(path, &old) != 0 || !S_ISREG(old.st_mode) || old.st_nlink != 1 || old.st_uid != geteuid())
        return false;
    char *draft = format_string("%s.XXXXXX", path);
    const int file = mkstemp(draft);
    if (file < 0)
        return false;
    const bool has_rights = fchown(file, (uid_t)-1, old.st_gid) == 0 && fchmod(file, old.st_mode & 0777) == 0;
    const bool written = write_and_close(output, fdopen(file, "w"));
    const int error = errno;
    if (written && has_rights && rename(draft, path) == 0)
        return true;
    unlink(draft);
    if (!written)
        refuse(path, error);
    return false;
}

void output_save(struct output *output, const char *path)
{
    output_end(output);
    const bool is_stream = strcmp(path, "-") == 0;
    if ((is_stream || !replace(output, path)) && !write_and_close(output, is_stream ? stdout : fopen(path, "we")))
        refuse(path, errno);
    free(output->bytes);
}
