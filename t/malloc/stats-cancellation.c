/* malloc_stats prints, but is no cancellation point. */
#include "support.h"

#include <malloc.h>

static bool returned;

static void *print_while_cancelled(void *unused)
{
    pthread_cancel(pthread_self());
    malloc_stats();
    returned = true;
    pthread_testcancel();
    return unused;
}

int main(void)
{
    dup2(temporary_file(0), STDERR_FILENO);
    ok(join_thread(start_thread(print_while_cancelled, NULL)) == PTHREAD_CANCELED, "the thread is cancelled");
    ok(returned && lseek(STDERR_FILENO, 0, SEEK_CUR) > 0, "but only after malloc_stats has printed and returned");
    return done_testing();
}
