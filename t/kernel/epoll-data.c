/* A block stays while an epoll set holds the only pointer to it, and goes when the set lets go. */
#include "hazard.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>

static int set, events;

static int watch(int on, uintptr_t data)
{
    int file = eventfd(1, 0);
    must(epoll_ctl(on, EPOLL_CTL_ADD, file, &(struct epoll_event){EPOLLIN, {.u64 = data}}) == 0);
    events += on == set;
    return file;
}

static void hide_all(void)
{
    watch(set, (uintptr_t)canary("epoll data"));
    watch(set, (uintptr_t)canary("tagged epoll data") | 0xabcdull << 48);
    must(epoll_ctl(set, EPOLL_CTL_MOD, watch(set, 0), &(struct epoll_event){EPOLLIN, {canary("modified data")}}) == 0);

    int file = watch(set, (uintptr_t)canary("data that a failed call did not replace"));
    must(epoll_ctl(set, EPOLL_CTL_ADD, file, &(struct epoll_event){EPOLLIN, {NULL}}) != 0);

    file = watch(set, (uintptr_t)canary("data of a descriptor that was duplicated, closed and reused"));
    must(dup(file) >= 0);
    close(file);
    must(watch(set, (uintptr_t)canary("data of the descriptor that took its number")) == file);

    must(syscall(SYS_epoll_ctl, set, EPOLL_CTL_ADD, eventfd(1, 0),
                 &(struct epoll_event){EPOLLIN, {canary("data given through syscall()")}}) == 0);
    events++;

    int other = epoll_create1(0);
    watch(other, (uintptr_t)canary("data in a set that was moved to another descriptor"));
    must(dup2(other, 200) == 200);
    close(other);
}

/* As a leaky server does: 1 GiB of connections, each registered and then closed or removed. */
static void connections(void)
{
    for (int i = 0; i < 8192; i++) {
        int file = watch(200, (uintptr_t)memset(malloc(128 * KIB), 1, 128 * KIB));
        if (i % 2)
            must(epoll_ctl(200, EPOLL_CTL_DEL, file, NULL) == 0);
        close(file);
    }
}

int main(void)
{
    set = epoll_create1(0);
    hide(hide_all);
    hide(connections);
    leak_and_check();

    struct epoll_event ready[16];
    int count = epoll_wait(set, ready, COUNT(ready), 0), intact = 0;
    for (int i = 0; i < count; i++)
        intact += canary_intact((void *)(ready[i].data.u64 << 16 >> 16));
    is(intact, events, "epoll_wait gives every pointer back");
    return done_testing();
}
