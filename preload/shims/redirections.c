/* Shims for the calls by which a program says that a file is to be its standard error. */
#include "core/os/standard_error.h"
#include "preload/shims/kinds.h"

#include <stdio.h>
#include <unistd.h>

static void note_redirection(void)
{
    /* A child of vfork has descriptors of its own, but our memory is its parent's. */
    if (!this_thread.vforked)
        standard_error_note_redirection();
}

long shim_kind_duplicates(const struct shimmed_call *call)
{
    const long result = call_awake(call);
    if ((int)result == STDERR_FILENO && (int)call->argument[0] != STDERR_FILENO)
        note_redirection();
    return result;
}

long shim_kind_reopens(const struct shimmed_call *call)
{
    const long result = call_awake(call);
    if (result && (FILE *)result == stderr && fileno(stderr) == STDERR_FILENO)
        note_redirection();
    return result;
}
