/* The shim for dlclose. Other code may be loaded at the same addresses, and its frames have other shapes. */
#include "core/sites/stack_walk.h"
#include "preload/shims/shim.h"

#include <dlfcn.h>

EXPORT int dlclose(void *library)
{
    const int result = NEXT(dlclose)(library);
    rules_forget();
    return result;
}
