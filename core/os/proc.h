/* Reading files and folders of /proc and /sys with no allocation. */
#ifndef CORE_OS_PROC_H
#define CORE_OS_PROC_H

#include "core/base/base.h"

struct proc_file {
    int descriptor;
    bool failed;
    size_t begin, end;
    _Alignas(8) char buffer[8 * KIB];
};

/* For files and folders alike. After a failure, reading yields nothing. */
void proc_open(struct proc_file *file, const char *path);
/* False if opening or any read failed. */
bool proc_close(struct proc_file *file);

/* Without its newline, and valid until the next call. An overlong line comes in parts. NULL at the end. */
const char *proc_next_line(struct proc_file *file);
/* The next entry of a folder whose name is a number. */
bool proc_next_number(struct proc_file *folder, int *number);

/* The number that follows `label` and blanks on the first line that starts with it. */
bool proc_read_number(const char *path, const char *label, uint64_t *number);

/* False also if the file cannot be read. */
bool proc_first_line_has(const char *path, const char *text);

/* A descriptor or a negated errno value. */
int proc_open_descriptor(const char *path);
/* Reads a link, relative to `folder`, into a string; false if it cannot. */
bool proc_read_link(int folder, const char *path, char *target, size_t capacity);

/* Is /proc there, and does it number threads as we do? */
bool proc_is_usable(void);
/* The threads of this process, or 0 if that cannot be read. */
size_t proc_thread_count(void);
bool proc_first_thread_is_zombie(void);

#endif
