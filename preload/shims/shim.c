#include "preload/shims/shim.h"

long shim_fail(int error)
{
    errno = error;
    return -1;
}

static long missing(void)
{
    return shim_fail(ENOSYS);
}

any_function shim_resolve(_Atomic any_function *slot, const char *name)
{
    const any_function found = symbol_next(name);
    store_relaxed(slot, found);
    return found ? found : (any_function)missing;
}
