/* Private forms of every libc function that the library calls.
 *
 * A program or a preloaded library may replace any of libc's names, with code that expects a thread of glibc's, that is
 * not ready yet, that calls malloc, or that tells another time. So the library imports no function. Each name below is
 * a hidden jump to the definition in libc itself, which is looked up on first use. Callers, and the compiler, use the
 * usual names. A call to a function that is missing here fails t/linking/binding.t.
 *
 * None of them may take a floating-point argument, or be one that the library exports. */
#include <cet.h>

/* `meanwhile` serves while the function is being looked up. */
.macro private name, meanwhile
    .pushsection .data
    .p2align 3
.Lslot_\name: .quad .Lfirst_\name
    .popsection
    .pushsection .rodata
.Lname_\name: .asciz "\name"
    .popsection
    .globl \name
    .hidden \name
    .type \name, @function
    .p2align 5
\name:
    .cfi_startproc
    _CET_ENDBR
    jmp *.Lslot_\name(%rip)
.Lfirst_\name:
    _CET_ENDBR
    lea .Lslot_\name(%rip), %r10
    .ifnb \meanwhile
    lea \meanwhile(%rip), %r11
    mov %r11, (%r10)
    .endif
    lea .Lname_\name(%rip), %r11
    jmp bind_then_jump
    .cfi_endproc
    .size \name, . - \name
.endm

.macro privately names:vararg
    .irp name, \names
    private \name
    .endr
.endm

    .text

/* Fills the slot at r10 with the function named at r11, and jumps to it with the arguments as they were. */
bind_then_jump:
    .cfi_startproc
    .irp register, rdi, rsi, rdx, rcx, r8, r9, r10
    push %\register
    .cfi_adjust_cfa_offset 8
    .endr
    mov %r11, %rdi
    call symbol_in_libc
    mov %rax, %r11
    .irp register, r10, r9, r8, rcx, rdx, rsi, rdi
    pop %\register
    .cfi_adjust_cfa_offset -8
    .endr
    mov %r11, (%r10)
    xor %eax, %eax
    jmp *%r11
    .cfi_endproc

/* The compiler may use memcpy and memset for any struct, and so in the lookup itself. */
plain_memcpy:
    .cfi_startproc
    _CET_ENDBR
    mov %rdi, %rax
    mov %rdx, %rcx
    rep movsb
    ret
    .cfi_endproc

plain_memset:
    .cfi_startproc
    _CET_ENDBR
    mov %rdi, %r11
    mov %esi, %eax
    mov %rdx, %rcx
    rep stosb
    mov %r11, %rax
    ret
    .cfi_endproc

/* For any thread. The compiler may call some of these in place of others. */
private memcpy, plain_memcpy
private memset, plain_memset
privately memmove, mempcpy, memcmp, bcmp, memchr, memrchr, explicit_bzero
privately strlen, strnlen, strcmp, strncmp, strchr, strrchr, strstr, strspn, strcspn, strpbrk, strcpy, stpcpy
privately clock_gettime, strerrordesc_np, __x86_get_cpuid_feature_leaf, __errno_location, __stack_chk_fail

/* For the program's threads. */
privately abort, exit, on_exit, getauxval, sched_getcpu, sigfillset, fileno, fprintf
privately dl_iterate_phdr, dladdr, dlerror, dlinfo
privately pthread_self, pthread_once, pthread_key_create, pthread_key_delete, pthread_setspecific
privately pthread_getattr_np, pthread_setcancelstate, pthread_attr_init, pthread_attr_destroy
privately pthread_attr_getdetachstate, pthread_attr_getguardsize, pthread_attr_getstack, pthread_attr_getstacksize
privately pthread_attr_setdetachstate, pthread_attr_setinheritsched, pthread_attr_setschedparam
privately pthread_attr_setschedpolicy, pthread_attr_setsigmask_np

/* Never called. Its version has the loader refuse a glibc before 2.34, whose libc lacks some of the above. */
    .globl __libc_start_main

    .section .note.GNU-stack, "", @progbits
