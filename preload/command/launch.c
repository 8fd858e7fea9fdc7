#include "preload/command/launch.h"

#include "preload/command/base/wording.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define LIBRARY "librtgc.so.0"

/* From the command's folder: under a prefix, and in a build. */
static const char *library_folder(void)
{
    static const char *const places[] = {"../lib", ".."};
    char own[PATH_MAX], found[PATH_MAX];
    if (!realpath("/proc/self/exe", own))
        fail(STATUS_CANNOT_RUN, "cannot tell where rtgc is installed, because /proc is not mounted");
    const char *folder = dirname(own);
    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (realpath(format_string("%s/%s", folder, places[i]), found) &&
            access(format_string("%s/" LIBRARY, found), R_OK) == 0)
            return format_string("%s", found);
    fail(STATUS_CANNOT_RUN, "cannot find " LIBRARY " in %s/../lib", printable(folder));
}

static void put_first(const char *variable, const char *item)
{
    const char *rest = getenv(variable);
    setenv(variable, rest && *rest ? format_string("%s:%s", item, rest) : item, true);
}

/* The loader splits LD_PRELOAD at spaces too, and has no way to quote. */
static void preload(const char *folder)
{
    if (strpbrk(folder, ":;"))
        fail(STATUS_CANNOT_RUN, "the loader cannot use a library in %s, because of a colon or semicolon",
             printable(folder));
    if (strchr(folder, ' '))
        put_first("LD_LIBRARY_PATH", folder);
    put_first("LD_PRELOAD", strchr(folder, ' ') ? LIBRARY : format_string("%s/" LIBRARY, folder));
}

static const char *program_path(const char *name)
{
    const char *folders = getenv("PATH");
    char *rest = format_string("%s", folders ? folders : "/bin:/usr/bin");
    for (const char *folder; !strchr(name, '/') && (folder = strsep(&rest, ":"));) {
        const char *path = format_string("%s/%s", *folder ? folder : ".", name);
        if (access(path, X_OK) == 0)
            return path;
    }
    return name;
}

static bool is_static(int file)
{
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(file, ELF_C_READ, NULL);
    size_t count = 0;
    bool has_loader = !elf || elf_getphdrnum(elf, &count) != 0;
    GElf_Phdr segment;
    for (size_t i = 0; i < count; i++)
        has_loader |= gelf_getphdr(elf, (int)i, &segment) && segment.p_type == PT_INTERP;
    elf_end(elf);
    return !has_loader;
}

static bool gains_privilege(int file, const struct stat *status)
{
    return (status->st_mode & S_ISUID && status->st_uid != getuid()) ||
           (status->st_mode & S_ISGID && status->st_gid != getgid()) ||
           (getuid() != 0 && fgetxattr(file, "security.capability", NULL, 0) > 0);
}

static void warn_if_unfit(const char *name)
{
    struct stat status;
    const int file = open(program_path(name), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return;
    const bool is_file = fstat(file, &status) == 0 && S_ISREG(status.st_mode);
    if (is_file && is_static(file))
        say("%s is linked statically, so it will not use rtgc", printable(name));
    else if (is_file && gains_privilege(file, &status))
        say("%s gains privileges as it starts, so the loader will not preload rtgc", printable(name));
    close(file);
}

void launch_prepare(const struct options *options)
{
    const char *folder = library_folder();
    preload(folder);
    if (options->libgc)
        put_first("LD_LIBRARY_PATH", format_string("%s/rtgc", folder));
    FOR_EACH_ITEM(setting, options->settings)
        setenv(setting->name, setting->value, true);
    warn_if_unfit(*options->command);
}

enum exit_status launch(char **command)
{
    execvp(*command, command);
    const int error = errno;
    say("cannot run %s: %s", printable(*command), strerror(error));
    return error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
}
