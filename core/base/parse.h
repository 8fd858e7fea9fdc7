/* Reading values as people type them: case and blanks do not matter. Each function that stores a result leaves it alone
 * if it cannot read the value. */
#ifndef CORE_BASE_PARSE_H
#define CORE_BASE_PARSE_H

#include "core/base/base.h"

const char *parse_blanks(const char *text);
/* Is `value` the lower-case `word` followed by `ending`? */
bool parse_is_word(const char *value, const char *word, const char *ending);
/* `words` ends with NULL. */
bool parse_word(const char *value, const char *const *words, unsigned *index);
bool parse_size(const char *value, size_t *bytes);
/* A bare number means seconds. */
bool parse_duration(const char *value, nanoseconds *duration);
bool parse_count(const char *value, size_t *count);
bool parse_switch(const char *value, bool *on);

/* Some files of variables, such as Docker's, leave quotes in. Returns `value`, or `buffer` with what they enclose. */
const char *parse_unquote(const char *value, char *buffer, size_t capacity);

#endif
