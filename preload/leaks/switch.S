/* void call_on_stack(context, work, top): see leak_room.c. Its frame is found by rbp, so unwinders follow it back. */
#include <cet.h>

    .text
    .globl call_on_stack
    .hidden call_on_stack
    .type call_on_stack, @function
    .p2align 4
call_on_stack:
    .cfi_startproc
    push %rbp
    .cfi_def_cfa_offset 16
    .cfi_offset rbp, -16
    mov %rsp, %rbp
    .cfi_def_cfa_register rbp
    /* Only for the collector to see. `work` preserves them. */
    push %rbx
    push %r12
    push %r13
    push %r14
    push %r15
    mov %rdx, %rsp
    call *%rsi
    leave
    .cfi_def_cfa rsp, 8
    .cfi_restore rbp
    ret
    .cfi_endproc
    .size call_on_stack, . - call_on_stack

    .section .note.GNU-stack, "", @progbits
