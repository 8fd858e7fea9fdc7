#include "core/base/settings.h"

struct settings settings;

const char *const backend_names[] = {"auto", "uffd", "fork", "stop", "mimalloc", NULL};
