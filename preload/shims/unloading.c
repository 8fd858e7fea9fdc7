/* The shim for dlclose. Other code may be loaded at the same addresses, with other frames and other sites. */
#include "core/sites/sites.h"
#include "preload/shims/shim.h"

#include <dlfcn.h>

EXPORT int dlclose(void *library)
{
    const int result = NEXT(dlclose)(library);
    sites_note_unloading();
    return result;
}
