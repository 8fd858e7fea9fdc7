/* The part of task.c that C cannot express. */
#include <cet.h>
#include <sys/syscall.h>

    .text

/* long task_clone(flags, stack_top, id, task, tls): the new thread calls task->body(task) and exits. */
    .globl task_clone
    .hidden task_clone
    .type task_clone, @function
task_clone:
    .cfi_startproc
    mov %rcx, %r9
    mov %rdx, %r10
    mov $SYS_clone, %eax
    syscall
    test %rax, %rax
    jz 1f
    ret
1:  .cfi_undefined rip
    xor %ebp, %ebp
    mov %r9, %rdi
    call *(%rdi)
    xor %edi, %edi
    mov $SYS_exit, %eax
    syscall
    .cfi_endproc
    .size task_clone, . - task_clone

    .section .note.GNU-stack, "", @progbits
