/* Reading a file that a person has written, before there is a malloc. */
#ifndef CORE_SITES_TEXT_FILE_H
#define CORE_SITES_TEXT_FILE_H

#include "core/base/text.h"

/* The whole file as a string that is never freed. A byte-order mark is dropped, and UTF-16 becomes UTF-8. NULL if it
 * cannot be read or is no text, which `problem` then describes. */
char *text_file_read(const char *path, struct text *problem);

#endif
