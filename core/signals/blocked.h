/* What /proc says of a thread that is not in a shim: is it asleep in a system call, and in which? */
#ifndef CORE_SIGNALS_BLOCKED_H
#define CORE_SIGNALS_BLOCKED_H

#include "core/os/kernel.h"

#include <signal.h>

/* As a number: there is no call to finish, as when the thread sleeps in a page fault. */
#define NO_CALL (-1)

/* The kernel tells a handler everything about the interrupted call but its number. */
struct blocked_call {
    struct system_call call;
    uintptr_t pc, sp; /* 0 if only the number is known, and that may stand for a family of calls */
    uint64_t mask;    /* the signals that are blocked during the call */
};

enum sighting {
    SEEN_BUSY,    /* on a processor or waiting for one, or in a sleep that no signal ends */
    SEEN_IN_CALL, /* our signal would interrupt the call that is described */
    SEEN_OBSCURE, /* asleep, but with our signal blocked or in a call that cannot be told */
};

/* The answer is out of date as soon as the thread has run, which its processor time shows. */
enum sighting blocked_look(pid_t tid, struct blocked_call *seen);

/* For the handler: the call that was seen, or one that has the same effect, with the arguments that are in `context`.
 * It may point into `*seen`. Its number is NO_CALL if it cannot be told. */
struct system_call blocked_call_in(const struct blocked_call *seen, const ucontext_t *context);

/* The quickest way to ask whether a thread that was SEEN_IN_CALL has been woken. The caller closes `descriptor`. */
struct sleep_probe {
    int descriptor;
    char if_awake; /* what the file then starts with */
};
struct sleep_probe blocked_open_probe(pid_t tid, const struct blocked_call *seen);
bool blocked_is_asleep(struct sleep_probe probe);

#endif
