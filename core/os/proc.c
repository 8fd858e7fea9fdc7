#include "core/os/proc.h"

#include "core/base/text.h"
#include "core/os/kernel.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

int proc_open_descriptor(const char *path)
{
    return (int)kernel_call(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

void proc_open(struct proc_file *file, const char *path)
{
    file->descriptor = proc_open_descriptor(path);
    file->failed = file->descriptor < 0;
    file->begin = file->end = 0;
}

bool proc_close(struct proc_file *file)
{
    os_close(file->descriptor);
    return !file->failed;
}

/* Appends to the buffer with read or getdents64, leaving a byte to spare. False at the end. */
static bool refill(struct proc_file *file, long call)
{
    if (file->failed)
        return false;
    file->end -= file->begin;
    memmove(file->buffer, file->buffer + file->begin, file->end);
    file->begin = 0;
    const long got = kernel_call(call, file->descriptor, file->buffer + file->end, sizeof file->buffer - 1 - file->end);
    file->failed = got < 0;
    file->end += got > 0 ? (size_t)got : 0;
    return got > 0;
}

const char *proc_next_line(struct proc_file *file)
{
    char *newline;
    while (!(newline = memchr(file->buffer + file->begin, '\n', file->end - file->begin)) && refill(file, SYS_read)) {
    }
    if (file->begin == file->end)
        return NULL;
    const char *line = file->buffer + file->begin;
    file->begin = newline ? (size_t)(newline - file->buffer) + 1 : file->end;
    *(newline ? newline : file->buffer + file->end) = '\0';
    return line;
}

bool proc_next_number(struct proc_file *folder, int *number)
{
    while (folder->begin < folder->end || refill(folder, SYS_getdents64)) {
        const struct dirent64 *entry = (const struct dirent64 *)(folder->buffer + folder->begin);
        folder->begin += entry->d_reclen;
        const char *name = entry->d_name;
        *number = (int)text_read_number(&name, 10);
        if (name != entry->d_name)
            return true;
    }
    return false;
}

bool proc_first_line_has(const char *path, const char *text)
{
    struct proc_file file;
    proc_open(&file, path);
    const char *line = proc_next_line(&file);
    const bool has = line && strstr(line, text);
    proc_close(&file);
    return has;
}

bool proc_read_number(const char *path, const char *label, uint64_t *number)
{
    struct proc_file file;
    proc_open(&file, path);
    const char *line;
    while ((line = proc_next_line(&file)) && !text_starts_with(line, label)) {
    }
    bool found = false;
    if (line) {
        const char *digits = line + strlen(label);
        digits += strspn(digits, " \t");
        if ((found = *digits >= '0' && *digits <= '9'))
            *number = text_read_number(&digits, 10);
    }
    proc_close(&file);
    return found;
}

bool proc_read_link(int folder, const char *path, char *target, size_t capacity)
{
    const long length = kernel_call(SYS_readlinkat, folder, path, target, capacity - 1);
    target[length > 0 ? length : 0] = '\0';
    return length > 0;
}

bool proc_is_usable(void)
{
    char target[64];
    struct text expected = {0};
    text_add(&expected, "%d/task/%d", os_pid(), os_tid());
    return proc_read_link(AT_FDCWD, "/proc/thread-self", target, sizeof target) && strcmp(target, expected.bytes) == 0;
}

size_t proc_thread_count(void)
{
    /* The folder has a link for each thread, besides "." and "..". */
    struct stat status = {0};
    kernel_call(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &status, 0);
    return excess(status.st_nlink, 2);
}

bool proc_first_thread_is_zombie(void)
{
    struct proc_file file;
    proc_open(&file, "/proc/self/status");
    const char *line;
    while ((line = proc_next_line(&file)) && !text_starts_with(line, "State:")) {
    }
    const bool zombie = line && text_starts_with(line, "State:\tZ");
    proc_close(&file);
    return zombie;
}
