/* A weak reference, and a finalizer that closes a file. */
#include <rtgc.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct log_file {
    FILE *stream;
} log_file;
RTGC_TYPE(log_file_type, log_file);

enum { FILES = 100 };
static int closed;

static void close_log(void *object, void *data)
{
    (void)data;
    fclose(((log_file *)object)->stream);
    __atomic_add_fetch(&closed, 1, __ATOMIC_RELAXED);
}

static log_file *open_log(void)
{
    log_file *log = rtgc_new(&log_file_type);
    if (!log || !(log->stream = fopen("/dev/null", "w")) || !rtgc_finalizer_add(log, close_log, NULL))
        exit(1);
    return log;
}

int main(void)
{
    log_file *kept = open_log();
    rtgc_weak *weak = rtgc_weak_new(kept);
    for (int i = 0; i < FILES; i++)
        fputs("written once\n", open_log()->stream);

    rtgc_collect();
    rtgc_finalizers_wait();
    /* A stale copy of a pointer in a register can keep a few objects a little longer. */
    printf("%s of the files were closed\n", __atomic_load_n(&closed, __ATOMIC_RELAXED) > FILES / 2 ? "most" : "few");
    printf("the kept one is %s\n", weak && rtgc_weak_get(weak) == kept ? "still there" : "gone");
    return 0;
}
