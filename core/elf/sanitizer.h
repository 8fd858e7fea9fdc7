/* ThreadSanitizer and MemorySanitizer. Each divides up the whole address space, leaves our heap no place in it, and
 * ends the program if it finds one there as it starts. */
#ifndef CORE_ELF_SANITIZER_H
#define CORE_ELF_SANITIZER_H

#include <stdbool.h>

/* The first call must come as the library starts, while no object can be unloaded. */
bool sanitizer_owns_addresses(void);

#endif
