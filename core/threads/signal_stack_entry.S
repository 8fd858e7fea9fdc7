/* void signal_stack_call_watched(number, info, context, handler): see signal_stack.c. */
#include <cet.h>

    .text
    .globl signal_stack_call_watched
    .hidden signal_stack_call_watched
    .type signal_stack_call_watched, @function
    .p2align 4
signal_stack_call_watched:
    .cfi_startproc
    .cfi_personality 0x1b, signal_stack_unwinding
    sub $8, %rsp
    .cfi_adjust_cfa_offset 8
    xor %eax, %eax
    call *%rcx
    add $8, %rsp
    .cfi_adjust_cfa_offset -8
    ret
    .cfi_endproc
    .size signal_stack_call_watched, . - signal_stack_call_watched

    .section .note.GNU-stack, "", @progbits
