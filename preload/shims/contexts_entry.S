/* The part of contexts.c that C cannot express. */
#include <cet.h>

    .text

/* A context's function is called from here, so that its return is seen. r12 has the function and r13 the link. The
 * return address waits in r14, because the function may have arguments on the stack. */
    .globl context_entry
    .hidden context_entry
    .type context_entry, @function
    .p2align 4
context_entry:
    .cfi_startproc
    _CET_ENDBR
    pop %r14
    .cfi_adjust_cfa_offset -8
    .cfi_register rip, r14
    call *%r12
    mov %r13, %rdi
    call shim_after_context
    push %r14
    .cfi_adjust_cfa_offset 8
    .cfi_offset rip, -8
    ret
    .cfi_endproc
    .size context_entry, . - context_entry

    .section .note.GNU-stack, "", @progbits
