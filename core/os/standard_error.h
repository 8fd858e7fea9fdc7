/* Where our messages may go. A program that has closed descriptor 2 gets that number for the next file that it opens,
 * so the number alone proves nothing. It is standard error while it is the file that the process started with, one that
 * the program has put there by number, or the controlling terminal. */
#ifndef CORE_OS_STANDARD_ERROR_H
#define CORE_OS_STANDARD_ERROR_H

#include "core/base/base.h"

/* As the process starts, once the settings are known. */
void standard_error_note_original(void);
/* The program has just replaced descriptor 2 on purpose. */
void standard_error_note_redirection(void);
/* Before a seccomp filter, which may kill for looking at a descriptor: the present verdict stands from now on. */
void standard_error_stop_looking(void);

/* The caller's descriptor for a message, or -1 if it has none. */
int standard_error(void);

/* Can the caller print a line that nobody asked for, and do the program no harm? Not to a pipe that has no reader, nor
 * under a seccomp filter that may kill for it. */
bool standard_error_takes_notices(void);
/* For such a filter. The bars are counted. */
void standard_error_bar_notices(bool barred);

/* For a new collector thread. It has things to say only under some settings, and holding a pipe open would keep its
 * reader waiting. First: the descriptor to take into its own table, or -1. */
int standard_error_to_keep(void);
/* Then, with that table: settles where the thread's messages go for as long as it lives. */
void standard_error_adopt(int kept);

#endif
