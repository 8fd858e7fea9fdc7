#include "core/os/restart.h"

#include "core/os/proc.h"
#include "core/os/task.h"
#include "core/text.h"

#include <string.h>
#include <time.h>

#define UNKNOWN_CALL (-1)
#define EPOLL_PWAIT2_CALL 441
#define RESUME_FLAG 0x10000

void restart_observe(pid_t tid, struct call_site *site)
{
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/syscall", tid);
    struct proc_file file;
    proc_open(&file, path.bytes);
    /* "number argument*6 sp pc"; or "running"; or "-1 sp pc". */
    const char *at = proc_next_line(&file);
    if (at && *at >= '0' && *at <= '9') {
        const long number = (long)text_read_number(&at, 10);
        uint64_t fields[8] = {0};
        for (size_t i = 0; i < COUNT_OF(fields) && text_starts_with(at, " 0x"); i++) {
            at += 3;
            fields[i] = text_read_number(&at, 16);
        }
        if (number != SYS_restart_syscall)
            *site = (struct call_site){fields[7], fields[6], number, (long)fields[0]};
    }
    proc_close(&file);
}

/* The syscall instruction leaves its return address in rcx and the flags in r11. */
static bool follows_system_call(const greg_t *registers)
{
    return registers[REG_RCX] == registers[REG_RIP] && !((registers[REG_R11] ^ registers[REG_EFL]) & ~RESUME_FLAG) &&
           memcmp((const void *)(registers[REG_RIP] - 2), "\x0f\x05", 2) == 0;
}

/* Reads the number off the instruction before the call, for the forms that compilers and glibc use. */
static long decode_number(const greg_t *registers)
{
    static const int preserved[16] = {-1,     -1,     REG_RDX, REG_RBX, -1,      REG_RBP, REG_RSI, REG_RDI,
                                      REG_R8, REG_R9, REG_R10, -1,      REG_R12, REG_R13, REG_R14, REG_R15};
    if ((uintptr_t)registers[REG_RIP] % PAGE_BYTES < 9)
        return UNKNOWN_CALL;
    const uint8_t *end = (const uint8_t *)registers[REG_RIP] - 2;
    const bool loads_constant = end[-5] == 0xb8 || memcmp(end - 7, "\x48\xc7\xc0", 3) == 0;
    if (loads_constant && end[-2] == 0 && end[-1] == 0)
        return end[-4] | end[-3] << 8;
    if (end[-2] == 0x31 && end[-1] == 0xc0)
        return SYS_read;
    if (end[-2] != 0x89 || (end[-1] & 0xc7) != 0xc0)
        return UNKNOWN_CALL;
    /* A move from a register. Without a 64-bit prefix the byte before may be a prefix or another instruction's tail. */
    const int low = preserved[end[-1] >> 3 & 7], high = preserved[(end[-1] >> 3 & 7) + 8];
    if ((end[-3] & ~8) != 0x44)
        return low < 0 ? UNKNOWN_CALL : registers[low];
    return high < 0 ? UNKNOWN_CALL : registers[high];
}

/* Turns the call into the one that continues it. False if we do not know one. */
static bool continue_call(struct system_call *call)
{
    switch (call->number) {
    case SYS_clock_nanosleep:
        if (call->argument[1] & TIMER_ABSTIME)
            return true;
        /* fall through */
    case SYS_nanosleep:
    case SYS_poll:
    case SYS_futex:
        /* The kernel keeps their deadline until the handler returns. */
        call->number = SYS_restart_syscall;
        return true;
    case SYS_pause:
    case SYS_rt_sigsuspend:
    case SYS_rt_sigtimedwait:
    case SYS_select:
    case SYS_pselect6:
    case SYS_ppoll:
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
    case EPOLL_PWAIT2_CALL:
    case SYS_semop:
    case SYS_semtimedop:
    case SYS_msgrcv:
    case SYS_msgsnd:
    case SYS_io_getevents:
    case SYS_read:
    case SYS_readv:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_recvmmsg:
    case SYS_accept:
    case SYS_accept4:
    case SYS_connect:
    case SYS_write:
    case SYS_writev:
    case SYS_sendto:
    case SYS_sendmsg:
        return true;
    default:
        return false;
    }
}

static bool handled_signal_is_waiting(const ucontext_t *context)
{
    uint64_t pending = 0, blocked;
    memcpy(&blocked, &context->uc_sigmask, sizeof blocked);
    kernel_call(SYS_rt_sigpending, &pending, sizeof pending);
    for (pending &= ~blocked & ~HANDSHAKE_SIGNAL_BIT; pending; pending &= pending - 1) {
        struct kernel_action action = {0};
        kernel_call(SYS_rt_sigaction, lowest_bit(pending) + 1, NULL, &action, sizeof action.mask);
        if (action_has_handler(&action))
            return true;
    }
    return false;
}

bool restart_find(const ucontext_t *context, const struct call_site *site, struct unfinished_call *call)
{
    const greg_t *r = context->uc_mcontext.gregs;
    if (!follows_system_call(r))
        return false;
    const bool observed =
        site->pc == (uintptr_t)r[REG_RIP] && site->sp == (uintptr_t)r[REG_RSP] && site->first_argument == r[REG_RDI];
    const long number = observed ? site->number : decode_number(r);
    *call =
        (struct unfinished_call){{number, {r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]}}, 0};
    if ((number == SYS_write || number == SYS_sendto) && r[REG_RAX] > 0 && r[REG_RAX] < r[REG_RDX]) {
        call->done = r[REG_RAX];
        call->rest.argument[1] += call->done;
        call->rest.argument[2] -= call->done;
    } else if (r[REG_RAX] != -EINTR || !continue_call(&call->rest)) {
        return false;
    }
    return !handled_signal_is_waiting(context);
}

void restart_finish(const struct unfinished_call *call, ucontext_t *context)
{
    const long result = kernel_perform(&call->rest);
    context->uc_mcontext.gregs[REG_RAX] = call->done && result < 0 ? call->done : call->done + result;
    restart_disown(context);
}

void restart_disown(ucontext_t *context)
{
    /* The instruction has overwritten rcx, so the program expects nothing of it. */
    if (follows_system_call(context->uc_mcontext.gregs))
        context->uc_mcontext.gregs[REG_RCX] = 0;
}
