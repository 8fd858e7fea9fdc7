/* Reads a seccomp filter that the program installs, to learn whether the library may still print its one notice. */
#include "core/os/standard_error.h"
#include "preload/shims/kinds.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>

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

/* False also if the answer depends on the call's arguments. The kernel has checked that the program ends. */
static bool allows(const struct sock_fprog *program, int number)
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

long shim_install_filter(const struct shimmed_call *call, bool has_program)
{
    const struct sock_fprog *program = (const struct sock_fprog *)call->argument[2];
    standard_error_bar_notices(true);
    const long result = call_awake(call);
    if ((int)result < 0 ||
        (has_program && allows(program, SYS_write) && allows(program, SYS_poll) && allows(program, SYS_newfstatat)))
        standard_error_bar_notices(false);
    return result;
}
