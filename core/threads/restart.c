#include "core/threads/restart.h"

#include "core/base/text.h"
#include "core/os/proc.h"
#include "core/os/task.h"
#include "core/threads/our_signal.h"

#include <string.h>
#include <time.h>

#define UNKNOWN_CALL (-1)
#define EPOLL_PWAIT2_CALL 441
/* IORING_ENTER_GETEVENTS */
#define RING_WAITS 1
#define FARTHEST_NUMBER 48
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

/* The length of an instruction's operand bytes, from its ModRM byte on. */
static size_t operand_bytes(const uint8_t *at)
{
    const unsigned mode = at[0] >> 6, base = (at[0] & 7) == 4 ? at[1] & 7 : at[0] & 7;
    if (mode == 3)
        return 1;
    return 1U + ((at[0] & 7) == 4) + (mode == 1 ? 1U : mode == 2 || base == 5 ? 4U : 0U);
}

/* The length of the instruction at `at` if it only loads an argument register; otherwise 0. A constant must be what the
 * register holds now, which is evidence that the thread came this way. */
static size_t argument_load_bytes(const uint8_t *at, const greg_t *registers)
{
    static const int arguments[16] = {-1,     -1,     REG_RDX, -1, -1, -1, REG_RSI, REG_RDI,
                                      REG_R8, REG_R9, REG_R10, -1, -1, -1, -1,      -1};
    const size_t prefixed = (at[0] & 0xf0) == 0x40;
    const uint8_t prefix = prefixed ? at[0] : 0, code = at[prefixed], *operands = at + prefixed + 1;
    const unsigned high = prefix & 1 ? 8 : 0, first = (operands[0] >> 3 & 7U) + (prefix & 4 ? 8 : 0),
                   second = (operands[0] & 7U) + high;
    const bool direct = operands[0] >> 6 == 3;
    if (((code & 0xf8) == 0xb8 && !(prefix & 8)) || (code == 0xc7 && direct)) {
        const int target = arguments[code == 0xc7 ? second : (code & 7U) + high];
        const uint8_t *constant = operands + (code == 0xc7);
        return target >= 0 && memcmp(constant, &registers[target], 4) == 0 ? (size_t)(constant + 4 - at) : 0;
    }
    if (code == 0x31 && direct)
        return first == second && arguments[first] >= 0 && registers[arguments[first]] == 0 ? prefixed + 2 : 0;
    /* mov between registers, mov from memory, lea and movslq. */
    const bool loads = code == 0x8b || code == 0x8d || code == 0x63;
    if ((code == 0x89 && direct && arguments[second] >= 0) || (loads && arguments[first] >= 0))
        return prefixed + 1 + operand_bytes(operands);
    return 0;
}

/* Compilers often load the number first and some arguments after it. */
static long decode_earlier_number(const greg_t *registers)
{
    const uint8_t *end = (const uint8_t *)registers[REG_RIP] - 2;
    /* An instruction that starts before `end` is decoded from at most this many bytes. */
    const size_t reach = 8, offset = (uintptr_t)end % PAGE_BYTES;
    for (size_t back = 2; back <= min_of(FARTHEST_NUMBER, offset) && offset + reach < PAGE_BYTES; back++) {
        const uint8_t *start = end - back;
        const bool clears = start[0] == 0x31 && start[1] == 0xc0 && (back == offset || (start[-1] & 0xf5) != 0x45);
        if (!clears && !(start[0] == 0xb8 && start[3] == 0 && start[4] == 0 && (back == offset || start[-1] != 0x41)))
            continue;
        const uint8_t *at = start + (clears ? 2 : 5);
        for (size_t length; at < end && (length = argument_load_bytes(at, registers));)
            at += length;
        if (at == end)
            return clears ? SYS_read : start[1] | start[2] << 8;
    }
    return UNKNOWN_CALL;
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
    case SYS_restart_syscall:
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
    case SYS_io_uring_enter:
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
    long number = observed ? site->number : decode_number(r);
    if (!observed && r[REG_RAX] == -EINTR && number == UNKNOWN_CALL)
        number = decode_earlier_number(r);
    *call = (struct unfinished_call){
        {number, {r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]}}, 0, number};
    if ((number == SYS_write || number == SYS_sendto) && r[REG_RAX] > 0 && r[REG_RAX] < r[REG_RDX]) {
        call->done = r[REG_RAX];
        call->rest.argument[1] += call->done;
        call->rest.argument[2] -= call->done;
    } else if (number == SYS_io_uring_enter && observed && r[REG_R10] & RING_WAITS && r[REG_RAX] > 0 &&
               r[REG_RAX] == (uint32_t)r[REG_RSI]) {
        /* Once it has submitted anything, it reports that, however its wait has ended. */
        call->done = r[REG_RAX];
        call->rest.argument[1] = 0;
    } else if (r[REG_RAX] != -EINTR || !continue_call(&call->rest)) {
        return false;
    }
    return !handled_signal_is_waiting(context);
}

/* In a form that decode_number reads, because a thread that has two records for a moment gets two signals. */
static long perform_legibly(const struct system_call *call)
{
    const long *a = call->argument;
    register long r10 __asm__("r10") = a[3];
    register long r8 __asm__("r8") = a[4];
    register long r9 __asm__("r9") = a[5];
    long result;
    __asm__ volatile(".p2align 4; .fill 7, 1, 0x90; mov %%rbx, %%rax; syscall"
                     : "=&a"(result)
                     : "b"(call->number), "D"(a[0]), "S"(a[1]), "d"(a[2]), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return result;
}

void restart_finish(const struct unfinished_call *call, ucontext_t *context, const _Atomic unsigned *interruptions)
{
    const unsigned handlers_run = load_relaxed(interruptions);
    long result = perform_legibly(&call->rest);
    /* A second signal of ours just before has made the kernel forget the deadline. */
    if (result == -EINTR && call->rest.number != call->number && load_relaxed(interruptions) == handlers_run) {
        struct system_call again = call->rest;
        again.number = call->number;
        result = perform_legibly(&again);
    }
    context->uc_mcontext.gregs[REG_RAX] = call->done && result < 0 ? call->done : call->done + result;
    restart_disown(context);
}

void restart_disown(ucontext_t *context)
{
    /* The instruction has overwritten rcx, so the program expects nothing of it. */
    if (follows_system_call(context->uc_mcontext.gregs))
        context->uc_mcontext.gregs[REG_RCX] = 0;
}
