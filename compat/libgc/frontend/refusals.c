/* What cannot be honoured. Each stops the program with its name. */
#include "compat/libgc/frontend/libgc.h"

#define REFUSED(name)              \
    API(void, GC_##name, (void))   \
    {                              \
        libgc_refuse("GC_" #name); \
    }

/* In Debian's libgc 8.2. */
#define PRIVATE_STATE_BYTES 0x2c9f0

/* Between cycles there are no marks to clear, and the sweep does not wait for the lock. */
REFUSED(clear_mark_bit)
/* Only a pause stops a thread, and it stops them all. */
REFUSED(suspend_thread)
/* Roots are found by the page, not by the library. */
REFUSED(is_tmp_root)

/* So no thread ever is. */
API(int, GC_is_thread_suspended, (void))
{
    return false;
}
ALSO(GC_resume_thread, GC_is_thread_suspended);

API(void, GC_set_pages_executable, (int executable))
{
    if (executable)
        libgc_refuse(__func__);
}

API(int, GC_get_pages_executable, (void))
{
    return false;
}

/* libgc's private state. No installed header declares it, and it stays zero. */
EXPORT _Alignas(CACHE_LINE) char GC_arrays[PRIVATE_STATE_BYTES];
