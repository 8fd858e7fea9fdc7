/* A shim leaves alone what the calling convention says is its caller's: the stack above the return address, and the
 * callee-saved registers. */
#include "support.h"

#include <poll.h>
#include <setjmp.h>
#include <sys/wait.h>

/* Calls the function with six arguments in registers. Returns zero if all that it had to keep was kept. */
long call_and_compare(const long arguments[6], void *function);
__asm__(".text\n"
        "call_and_compare:\n"
        "    .irp r, rbx, rbp, r12, r13, r14, r15\n"
        "    push %\\r\n"
        "    mov $0x5a5a5a5a, %\\r\n"
        "    .endr\n"
        "    .rept 5\n"
        "    push %rbx\n"
        "    .endr\n"
        "    mov %rsi, %r11\n"
        "    mov 8(%rdi), %rsi\n"
        "    mov 16(%rdi), %rdx\n"
        "    mov 24(%rdi), %rcx\n"
        "    mov 32(%rdi), %r8\n"
        "    mov 40(%rdi), %r9\n"
        "    mov (%rdi), %rdi\n"
        "    xor %eax, %eax\n"
        "    call *%r11\n"
        "    xor %eax, %eax\n"
        "    .rept 5\n"
        "    pop %rdx\n"
        "    xor $0x5a5a5a5a, %rdx\n"
        "    or %rdx, %rax\n"
        "    .endr\n"
        "    .irp r, r15, r14, r13, r12, rbp, rbx\n"
        "    xor $0x5a5a5a5a, %\\r\n"
        "    or %\\r, %rax\n"
        "    pop %\\r\n"
        "    .endr\n"
        "    ret\n");

#define KEEPS(function, ...) is(call_and_compare((long[6]){__VA_ARGS__}, function), 0, #function "(" #__VA_ARGS__ ")")

int main(void)
{
    static int word;
    static jmp_buf buffer;
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    KEEPS(syscall, SYS_futex, (long)&word, 1, 1);
    KEEPS(syscall, SYS_poll);
    KEEPS(syscall, SYS_write, -1);
    KEEPS(syscall, SYS_read, -1);
    KEEPS(syscall, SYS_munmap);
    KEEPS(syscall, SYS_getpid);
    KEEPS(poll, 0);
    KEEPS(read, -1);
    KEEPS(write, -1);
    KEEPS(waitpid, -1, 0, WNOHANG);
    KEEPS(pthread_mutex_lock, (long)&mutex);
    KEEPS(_setjmp, (long)buffer);
    KEEPS(execv, (long)"/", (long)environ);
    KEEPS(malloc, MIB);
    return done_testing();
}
