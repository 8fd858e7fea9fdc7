/* A pointer keeps its block when it is only in a register or the red zone, of a running or a sleeping thread. */
#include "hazard.h"

/* Each routine loads its registers from the table, wiping it, and then stays as it is until the process ends. */
__attribute__((used)) static void *table[32];
__attribute__((used)) static volatile int loaded;
static int used;

void *spin_sse(void *), *spin_avx2(void *), *spin_avx512(void *), *sleep_in_libc(void *);
__asm__(".text\n"
        ".macro take operation, register\n"
        "    \\operation (%rdi), \\register\n"
        "    movq $0, (%rdi)\n"
        "    add $8, %rdi\n"
        ".endm\n"
        "spin_avx512:\n"
        "    mov $0x80, %eax\n"
        "    kmovw %eax, %k1\n"
        "    vpbroadcastq (%rdi), %zmm14{%k1}{z}\n"
        "    vpbroadcastq 8(%rdi), %zmm31{%k1}{z}\n"
        "    movq $0, (%rdi)\n"
        "    movq $0, 8(%rdi)\n"
        "    add $16, %rdi\n"
        "spin_avx2:\n"
        "    take vmovq, %xmm15\n"
        "    vpermq $0x15, %ymm15, %ymm15\n"
        "spin_sse:\n"
        "    take movq, %xmm0\n"
        "    take movhps, %xmm9\n"
        "    take movq, %mm3\n"
        "    take mov, %rax\n"
        "    mov %rax, -8(%rsp)\n"
        "    take mov, %rax\n"
        "    mov %rax, -128(%rsp)\n"
        "    .irp r, rax, rbx, rcx, rdx, rsi, rbp, r8, r9, r10, r11, r12, r13, r14, r15\n"
        "    take mov, %\\r\n"
        "    .endr\n"
        "    mov table+248(%rip), %rdi\n"
        "    movq $0, table+248(%rip)\n"
        "    movl $1, loaded(%rip)\n"
        "1:  pause\n"
        "    jmp 1b\n"
        "sleep_in_libc:\n"
        "    push %rax\n"
        "    .irp r, rbx, rbp, r12, r13, r14, r15\n"
        "    take mov, %\\r\n"
        "    .endr\n"
        "    movl $1, loaded(%rip)\n"
        "1:  call pause@PLT\n"
        "    jmp 1b\n");

static void add(const char *const *names, size_t count, const char *state)
{
    for (size_t i = 0; i < count; i++)
        table[used++] = canary("%s of a %s thread", names[i], state);
}

static void load(void *(*routine)(void *))
{
    start_thread(routine, table);
    while (!loaded)
        sleep_us(100);
    loaded = used = 0;
}

static void running(void)
{
    static const char *const avx512[] = {"the top of zmm14", "the top of zmm31"}, *const avx2[] = {"the top of ymm15"};
    static const char *const others[] = {"xmm0", "the top of xmm9", "mm3", "the top of the red zone",
                                         "the bottom of the red zone"};
    static const char *const general[] = {"rax", "rbx", "rcx", "rdx", "rsi", "rbp", "r8",
                                          "r9",  "r10", "r11", "r12", "r13", "r14", "r15"};
    bool has_avx512 = __builtin_cpu_supports("avx512f"), has_avx2 = __builtin_cpu_supports("avx2");
    add(avx512, has_avx512 ? COUNT(avx512) : 0, "running");
    add(avx2, has_avx2, "running");
    add(others, COUNT(others), "running");
    add(general, COUNT(general), "running");
    table[31] = canary("rdi of a running thread");
    load(has_avx512 ? spin_avx512 : has_avx2 ? spin_avx2 : spin_sse);
}

static void sleeping(void)
{
    static const char *const saved[] = {"rbx", "rbp", "r12", "r13", "r14", "r15"};
    add(saved, COUNT(saved), "sleeping");
    load(sleep_in_libc);
}

int main(void)
{
    hide(running);
    hide(sleeping);
    leak_and_check();
    return done_testing();
}
