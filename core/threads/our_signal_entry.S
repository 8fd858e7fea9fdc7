/* The return path of our signal handler. Unwinders know a signal frame by these exact instructions, provided that no
 * unwind table covers them. */
#include <sys/syscall.h>

    .text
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
