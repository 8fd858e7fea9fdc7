/* A read or write that no shim sees moves what it would without the collector, and cycles end all the same. */
#include "unseen-transfers.h"

enum { REQUEST_BYTES = 60000, REQUESTS = 8, REPLIES = 200 };

/* Its writes block, and its reads return at once with less than they asked for. Their arguments are the same. */
static void *client(void *unused)
{
    static char buffer[REQUEST_BYTES];
    while (!stop) {
        memset(buffer, 'Q', sizeof buffer);
        for (int i = 0; i < REQUESTS; i++)
            wrong += call(SYS_write, pair[0], (long)buffer, sizeof buffer, 0, 0, 0) != sizeof buffer;
        must(read(pipe_ends[0], buffer, 1) == 1);
        for (int i = 0; i < REPLIES; i++)
            wrong += call(SYS_read, pair[0], (long)buffer, sizeof buffer, 0, 0, 0) != 1;
        returns++;
    }
    return unused;
}

static void serve(void)
{
    sleep_us(1000);
    for (int i = 0; i < REQUESTS; i++)
        wrong += read(pair[1], received, BYTES) != REQUEST_BYTES || received[0] != 'Q';
    for (int i = 0; i < REPLIES; i++)
        must(write(pair[1], "r", 1) == 1);
    must(write(pipe_ends[1], "", 1) == 1);
}

static void reads_and_writes(void)
{
    open_files(SOCK_SEQPACKET);
    start_thread(client, NULL);
    meanwhile(serve);
    plain_canary();
    run_cycles(STRESSED_CYCLES);
    leak_and_check();
    ok(returns > 0 && wrong == 0, "no read is finished as a write: %d faults in %d rounds", wrong, returns);
}

static void transfers(void)
{
    open_files(SOCK_STREAM);
    alarm(100);
    for (size_t which = 0; which < TRANSFERS; which++) {
        memset(received, 0, BYTES);
        const pthread_t thread = start_sleeper(transfer, which);
        move_piece(which, 0, BYTES / 8);
        run_cycles(2);
        move_piece(which, BYTES / 8, BYTES - BYTES / 8);
        ok((long)join_thread(thread) == BYTES && !memcmp(sent, received, BYTES), "transfer %zu is whole", which);
    }
    const pthread_t thread = start_sleeper(transfer, WRITE_SOCKET);
    run_cycles(2);
    must(close(pair[1]) == 0);
    ok((long)join_thread(thread) > 0, "one whose peer leaves gives its count, and no SIGPIPE");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"reads-and-writes", reads_and_writes}, {"transfers", transfers}};
    return run_cases(argv, cases, COUNT(cases));
}
