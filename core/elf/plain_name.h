/* C++ names in a form that a person's pattern and a symbol can both be brought to: the qualified name, with nothing
 * between its brackets. "_ZN5cache5TableIiE4growEv" and "cache::Table<int>::grow(void)" are "cache::Table<>::grow()".
 */
#ifndef CORE_ELF_PLAIN_NAME_H
#define CORE_ELF_PLAIN_NAME_H

#include "core/base/text.h"

/* Empty if the symbol is not mangled. The name of an operator is left out. */
struct text plain_name_of_symbol(const char *symbol);
/* Drops what stands between brackets, in place. */
void plain_name_simplify(char *name);

#endif
