#include "core/os/vetting.h"

#include "core/os/self.h"

#include <linux/audit.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define CALL_NUMBERS 512
/* Not zero, which is also what a wait that failed leaves behind. */
#define SURVIVED 1

enum verdict { CALL_UNTRIED, CALL_SAFE, CALL_UNSAFE };

static _Atomic uint8_t verdicts[CALL_NUMBERS];

static _Noreturn void try_and_exit(const struct system_call *calls, size_t count)
{
    /* Unlike a limit of zero, this also keeps a core dump from a collector such as systemd-coredump. */
    kernel_call(SYS_prctl, PR_SET_DUMPABLE, 0);
    for (size_t i = 0; i < count; i++) {
        const long result = kernel_perform(&calls[i]);
        if (calls[i].number == SYS_userfaultfd || calls[i].number == SYS_socket)
            os_close((int)result);
    }
    for (;;)
        kernel_call(SYS_exit_group, SURVIVED);
}

/* The child sends no SIGCHLD, and has all signals blocked so that none of the program's handlers runs in it. It shares
 * the descriptor table, since a copy would keep open what the program closes meanwhile. */
static bool child_survives(const struct system_call *calls, size_t count)
{
    const uint64_t all = UINT64_MAX;
    uint64_t mask = 0;
    kernel_call(SYS_rt_sigprocmask, SIG_SETMASK, &all, &mask, sizeof mask);
    const long child = kernel_call(SYS_clone, CLONE_FILES);
    if (child == 0)
        try_and_exit(calls, count);
    int status = 0;
    while (child > 0 && kernel_call(SYS_wait4, child, &status, __WCLONE, NULL) == -EINTR) {
    }
    kernel_call(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    return WIFEXITED(status) && WEXITSTATUS(status) == SURVIVED;
}

/* A filter of the program's own may kill for the vetting itself. */
static bool needs_verdict(long number)
{
    return load_relaxed(&verdicts[number]) == CALL_UNTRIED && !self_is_sandboxed();
}

static bool are_safe(const struct system_call *calls, size_t count)
{
    return kernel_call(SYS_prctl, PR_GET_SECCOMP) == 0 || child_survives(calls, count);
}

static void judge(const struct system_call *call)
{
    if (needs_verdict(call->number))
        store_relaxed(&verdicts[call->number], are_safe(call, 1) ? CALL_SAFE : CALL_UNSAFE);
}

long vetting_perform(const struct system_call *call)
{
    judge(call);
    return load_relaxed(&verdicts[call->number]) == CALL_SAFE ? kernel_perform(call) : -ENOSYS;
}

void vetting_prepare(const struct system_call *calls, size_t count)
{
    bool any = false;
    for (size_t i = 0; i < count; i++)
        any |= needs_verdict(calls[i].number);
    const bool all_safe = any && are_safe(calls, count);
    for (size_t i = 0; i < count; i++)
        if (all_safe)
            store_relaxed(&verdicts[calls[i].number], CALL_SAFE);
        else
            judge(&calls[i]);
}

static bool load(uint32_t offset, int number, uint32_t *value)
{
    if (offset == offsetof(struct seccomp_data, nr))
        *value = (uint32_t)number;
    else if (offset == offsetof(struct seccomp_data, arch))
        *value = AUDIT_ARCH_X86_64;
    else
        return false;
    return true;
}

static bool is_taken(const struct sock_filter *jump, uint32_t value)
{
    switch (BPF_OP(jump->code)) {
    case BPF_JEQ:
        return value == jump->k;
    case BPF_JGT:
        return value > jump->k;
    case BPF_JGE:
        return value >= jump->k;
    default:
        return value & jump->k;
    }
}

/* The kernel has checked that the program ends. */
bool vetting_filter_allows(const struct sock_fprog *program, int number)
{
    uint32_t value = 0;
    for (const struct sock_filter *step = program->filter;; step++) {
        if (step->code == (BPF_RET | BPF_K))
            return (step->k & SECCOMP_RET_ACTION_FULL) == SECCOMP_RET_ALLOW;
        if (step->code == (BPF_JMP | BPF_JA))
            step += step->k;
        else if (BPF_CLASS(step->code) == BPF_JMP && BPF_SRC(step->code) == BPF_K)
            step += is_taken(step, value) ? step->jt : step->jf;
        else if (step->code != (BPF_LD | BPF_W | BPF_ABS) || !load(step->k, number, &value))
            return false;
    }
}
