/* Seccomp filters that kill, as systemd's do. */
#ifndef T_SANDBOX_H
#define T_SANDBOX_H

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/prctl.h>

/* The listed calls get one action, and all others the other. */
static inline bool filter_calls(const int *numbers, size_t count, uint32_t listed, uint32_t others)
{
    static struct sock_filter code[BPF_MAXINSNS];
    unsigned short length = 0;
    code[length++] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr));
    for (size_t i = 0; i < count; i++) {
        code[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, numbers[i], 0, 1);
        code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, listed);
    }
    code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, others);
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, code}) == 0;
}

static inline bool kill_for_call(int number)
{
    return filter_calls(&number, 1, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
}

#endif
