/* The part of dormancy.c that C cannot express. */
#include <cet.h>

.macro save register
    push \register
    .cfi_adjust_cfa_offset 8
    .cfi_rel_offset \register, 0
.endm

    .text

/* long thread_call_dormant(a, b, c, d, e, f, function): see dormancy.h. It puts every register that can hold one of
 * the caller's pointers on the stack. The personality routine wakes the thread if cancellation unwinds this frame. */
    .globl thread_call_dormant
    .hidden thread_call_dormant
    .type thread_call_dormant, @function
    .p2align 4
thread_call_dormant:
    .cfi_startproc
    .cfi_personality 0x1b, thread_unwinding
    save %rbx
    save %rbp
    save %r12
    save %r13
    save %r14
    save %r15
    sub $56, %rsp
    .cfi_adjust_cfa_offset 56
    mov %rdi, (%rsp)
    mov %rsi, 8(%rsp)
    mov %rdx, 16(%rsp)
    mov %rcx, 24(%rsp)
    mov %r8, 32(%rsp)
    mov %r9, 40(%rsp)
    mov %rsp, %rdi
    call thread_sleep_here
    mov %eax, %ebx
    mov (%rsp), %rdi
    mov 8(%rsp), %rsi
    mov 16(%rsp), %rdx
    mov 24(%rsp), %rcx
    mov 32(%rsp), %r8
    mov 40(%rsp), %r9
    xor %eax, %eax
    call *112(%rsp)
    test %bl, %bl
    jz 1f
    mov %rax, %rbx
    call thread_wake_here
    mov %rbx, %rax
1:  mov 96(%rsp), %rbx
    add $104, %rsp
    .cfi_def_cfa_offset 8
    .cfi_restore rbx
    .cfi_restore rbp
    .cfi_restore r12
    .cfi_restore r13
    .cfi_restore r14
    .cfi_restore r15
    ret
    .cfi_endproc
    .size thread_call_dormant, . - thread_call_dormant

    .section .note.GNU-stack, "", @progbits
