/* The part of restart.c that C cannot express. */
#include <cet.h>
#include <asm/errno.h>

    .text
.irp name, restart_attempt, restart_window, restart_window_end, restart_skip
    .globl \name
    .hidden \name
.endr

/* long restart_attempt(call, signals, expected): makes the system call if *signals is still `expected`. A handler that
 * finds the thread in the window, where the kernel also puts it to restart the call, sends it to restart_skip. */
    .type restart_attempt, @function
    .p2align 4
restart_attempt:
    .cfi_startproc
    mov %rsi, %r11
    mov %edx, %ecx
    mov (%rdi), %rax
    mov 16(%rdi), %rsi
    mov 24(%rdi), %rdx
    mov 32(%rdi), %r10
    mov 40(%rdi), %r8
    mov 48(%rdi), %r9
    mov 8(%rdi), %rdi
restart_window:
    cmp (%r11), %ecx
    jne restart_skip
    syscall
restart_window_end:
    ret
restart_skip:
    mov $-EINTR, %rax
    ret
    .cfi_endproc
    .size restart_attempt, . - restart_attempt

    .section .note.GNU-stack, "", @progbits
