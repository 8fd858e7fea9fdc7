/* Shims that must leave no frame behind: the function returns twice, takes arguments on the stack, or looks at its caller. */
#include "precise-api/runtime/jump_note.h"
#include "preload/shims/offsets.h"

#include <cet.h>
#include <sys/syscall.h>

.macro shim name
    .globl \name
    .type \name, @function
    .p2align 4
\name:
    .cfi_startproc
    _CET_ENDBR
.endm

.macro end name
    .cfi_endproc
    .size \name, . - \name
.endm

/* Gives the shim a slot for the next definition and its name as a string. */
.macro lookup_data name
    .pushsection .bss
    .p2align 3
.Lslot_\name: .zero 8
    .popsection
    .pushsection .rodata
.Lname_\name: .asciz "\name"
    .popsection
.endm

    .text

/* Calls the function in r11 with r10 and rax as arguments, and jumps to its result with the shim's arguments as they were. */
call_then_jump:
    .cfi_startproc
    .irp register, rdi, rsi, rdx, rcx, r8, r9, rax
    push %\register
    .cfi_adjust_cfa_offset 8
    .endr
    mov %r10, %rdi
    mov %rax, %rsi
    call *%r11
    mov %rax, %r11
    .irp register, rax, r9, r8, rcx, rdx, rsi, rdi
    pop %\register
    .cfi_adjust_cfa_offset -8
    .endr
    xor %eax, %eax
    jmp *%r11
    .cfi_endproc

.macro jump_through function, name
    lea .Lslot_\name(%rip), %r10
    lea .Lname_\name(%rip), %rax
    lea \function(%rip), %r11
    jmp call_then_jump
.endm

.irp name, execve, execv, execvp, execvpe, execl, execlp, execle, fexecve, execveat
lookup_data \name
shim \name
    jump_through shim_before_exec, \name
end \name
.endr

/* dlopen searches the paths of the object that its return address is in. */
shim dlopen
    mov %rdi, %r10
    mov %rsi, %rax
    lea shim_before_dlopen(%rip), %r11
    jmp call_then_jump
end dlopen

/* The flags are still in place, as the third argument. */
shim dlmopen
    mov %rdi, %r10
    mov %rsi, %rax
    lea shim_before_dlmopen(%rip), %r11
    jmp call_then_jump
end dlmopen

/* RTLD_NEXT and RTLD_DEFAULT go by the return address too. */
.irp name, dlsym, dlvsym
shim \name
    mov %rdi, %r10
    lea shim_before_\name(%rip), %r11
    jmp call_then_jump
end \name
.endr

/* See struct makecontext_call in contexts.c. */
shim makecontext
    lea -48(%rsp), %r10
    lea shim_before_makecontext(%rip), %r11
    jmp call_then_jump
end makecontext

/* A saved context may be resumed more than once, so these leave no frame either. The registers that the caller expects to
 * keep are passed as a struct saved_registers. */
.macro switching_shim name, target
lookup_data \name
shim \name
    .irp register, rdi, rsi, rax, rbx, rbp, r12, r13, r14, r15
    push %\register
    .cfi_adjust_cfa_offset 8
    .endr
    mov %\target, %rdi
    mov %rsp, %rsi
    lea 72(%rsp), %rdx
    call shim_before_switch
    add $56, %rsp
    .cfi_adjust_cfa_offset -56
    .irp register, rsi, rdi
    pop %\register
    .cfi_adjust_cfa_offset -8
    .endr
    jump_to_next \name
end \name
.endm

shim clone
    mov %rdx, %r10
    lea shim_before_clone(%rip), %r11
    jmp call_then_jump
end clone

/* glibc scrambles rbp and rsp in a jmp_buf. Either may be the only pointer to a block, so plain copies go in a part of the
 * buffer that it does not use. pthread_cleanup_push passes __sigsetjmp a shorter buffer, with room for one: rbp if that is
 * a pointer to elsewhere, or else rsp. The word before these, at 88, is where glibc keeps the shadow stack pointer. */
#define SPARE_IN_ALL 96
#define SPARE_IN_FULL 104

/* See noted_guard in precise-api/runtime/jumps.c. glibc saves the stack pointer as it will be after the return. */
.macro note_guard
    mov rtgc_frames_@gottpoff(%rip), %r11
    lea 8(%rsp), %r10
    xor %fs:FRAME_LIST_CLONED(%r11), %r10d
    mov %r10d, JUMP_BUFFER_GUARD(%rdi)
.endm

.macro jump_to_next name
    mov .Lslot_\name(%rip), %r11
    test %r11, %r11
    jz 9f
    jmp *%r11
9:  jump_through shim_resolve, \name
.endm

switching_shim swapcontext, rsi
switching_shim setcontext, rdi

.irp name, setjmp, _setjmp
lookup_data \name
shim \name
    note_guard
    mov %rbp, SPARE_IN_ALL(%rdi)
    mov %rsp, SPARE_IN_FULL(%rdi)
    jump_to_next \name
end \name
.endr

lookup_data __sigsetjmp
shim __sigsetjmp
    note_guard
    mov %rbp, SPARE_IN_ALL(%rdi)
    test %esi, %esi
    jz 1f
    mov %rsp, SPARE_IN_FULL(%rdi)
    jmp 2f
1:  mov %rbp, %rax
    shr $40, %rax
    and $0x7f, %al
    cmp window + WINDOW_PREFIX(%rip), %al
    je 2f
    mov %rsp, SPARE_IN_ALL(%rdi)
2:  jump_to_next __sigsetjmp
end __sigsetjmp

/* The child runs on this thread's stack and thread-local storage. The return address and the old flags wait in registers,
 * and the flags tell the other shims to leave the parent's state alone. A shadow stack is shared too, and holds the
 * return address for the parent. The child jumps, so that its own calls do not overwrite that. */
shim vfork
    pop %rdi
    .cfi_adjust_cfa_offset -8
    .cfi_register rip, rdi
    mov this_thread@gottpoff(%rip), %rdx
    movzwl %fs:THIS_THREAD_SHARED(%rdx), %esi
    movw $0x0101, %fs:THIS_THREAD_SHARED(%rdx)
    mov $SYS_vfork, %eax
    syscall
    test %eax, %eax
    jnz 1f
    jmp *%rdi
1:  push %rdi
    .cfi_adjust_cfa_offset 8
    .cfi_offset rip, -8
    mov %si, %fs:THIS_THREAD_SHARED(%rdx)
    js 2f
    ret
2:  neg %eax
    mov %eax, %edi
    jmp shim_fail
end vfork

    .section .note.GNU-stack, "", @progbits
