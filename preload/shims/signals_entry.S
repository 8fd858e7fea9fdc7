/* The part of signals.c that C cannot express. */
#include <cet.h>

    .text

/* Every call has returned by the time that the stack pointer moves, so a shadow stack is as the kernel left it. A
 * handler that passes its signal on to this one has frames below the kernel's, which must then stay where it is. */
    .globl shim_trampoline
    .hidden shim_trampoline
    .type shim_trampoline, @function
    .p2align 4
shim_trampoline:
    .cfi_startproc
    _CET_ENDBR
    lea 8(%rsp), %r11
    cmp %r11, %rdx
    jne shim_run_handler
    .irp register, rdi, rsi, rdx
    push %\register
    .cfi_adjust_cfa_offset 8
    .endr
    mov %rdx, %rdi
    call shim_place_signal_frame
    .irp register, rdx, rsi, rdi
    pop %\register
    .cfi_adjust_cfa_offset -8
    .endr
    add %rax, %rsi
    add %rax, %rdx
    add %rax, %rsp
    jmp shim_run_handler
    .cfi_endproc
    .size shim_trampoline, . - shim_trampoline

    .section .note.GNU-stack, "", @progbits
