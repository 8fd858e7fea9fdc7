/* The parts of our_signal.c that C cannot express. */
#include <asm/errno.h>
#include <cet.h>
#include <sys/syscall.h>

    .text

/* long signal_settime_promptly(timer, flags, setting, old, section): timer_settime, or -EAGAIN if the kernel has
 * cleared `*section`, as it does when it preempts the thread. This is a restartable sequence that ends with the call. */
    .globl signal_settime_promptly
    .hidden signal_settime_promptly
    .type signal_settime_promptly, @function
    .p2align 4
signal_settime_promptly:
    .cfi_startproc
    mov %rcx, %r10
    mov $SYS_timer_settime, %eax
.Lstart:
    cmpq $0, (%r8)
    je .Labort
    syscall
.Lend:
    ret
    .globl signal_settime_signature
    .hidden signal_settime_signature
signal_settime_signature:
    .long 0x53053053
.Labort:
    mov $-EAGAIN, %rax
    ret
    .cfi_endproc
    .size signal_settime_promptly, . - signal_settime_promptly

/* Its struct rseq_cs. */
    .pushsection .data.rel.ro, "aw"
    .globl signal_settime_section
    .hidden signal_settime_section
    .p2align 5
signal_settime_section:
    .quad 0, .Lstart, .Lend - .Lstart, .Labort
    .popsection

/* The return path of our signal handler. Unwinders know a signal frame by these exact instructions, provided that no
 * unwind table covers them. */
    nop
    .p2align 4
    .globl signal_return
    .hidden signal_return
    .type signal_return, @function
signal_return:
    movq $SYS_rt_sigreturn, %rax
    syscall
    .size signal_return, . - signal_return

    .section .note.GNU-stack, "", @progbits
