#include "preload/command/report/files.h"

#include "core/os/mappings.h"
#include "core/os/proc.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#define DELETED " (deleted)"

static bool is_the_file(const char *path, const struct frame_record *record)
{
    struct stat status;
    if (!path || stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return false;
    const uint64_t modified = (uint64_t)status.st_mtim.tv_sec * SECOND + (uint64_t)status.st_mtim.tv_nsec;
    return !record->inode || (status.st_ino == record->inode && modified == record->modified);
}

/* The library may have noted the name before the file went. */
static bool names_module(const char *name, const char *module)
{
    return text_starts_with(name, module) && (!name[strlen(module)] || strcmp(name + strlen(module), DELETED) == 0);
}

static const char *as_program(const struct report *report, const char *module)
{
    const char *link = format_string("%s/exe", report->folder);
    char name[PATH_MAX];
    return proc_read_link(AT_FDCWD, link, name, sizeof name) && names_module(name, module) ? link : NULL;
}

/* Only root can follow these links. */
static const char *as_mapping(const struct report *report, const char *module)
{
    const char *link = NULL;
    struct proc_file maps;
    struct mapping mapping;
    proc_open(&maps, format_string("%s/maps", report->folder));
    for (const char *line; !link && (line = proc_next_line(&maps));)
        if (mapping_parse(line, &mapping) && names_module(mapping.name, module))
            link = format_string("/proc/%u/map_files/%lx-%lx", report->process.pid, mapping.range.start,
                                 mapping.range.end);
    proc_close(&maps);
    return link;
}

const char *file_of_place(const struct report *report, const struct place *place)
{
    /* With nothing to know it by, a file of the same name outside a container could pass for it. */
    const char *path = place->record.inode || !report->folder ? place->module : NULL;
    if (is_the_file(path, &place->record))
        return path;
    if (!report->folder)
        return NULL;
    if (is_the_file(path = format_string("%s/root%s", report->folder, place->module), &place->record) ||
        is_the_file(path = as_program(report, place->module), &place->record) ||
        is_the_file(path = as_mapping(report, place->module), &place->record))
        return path;
    return NULL;
}
