/* The library is marked as fit for shadow stacks, and is. No processor support is needed: a tracer steps a child and
 * keeps its shadow stack for it, by the rules of the processor and of the kernel's arch/x86/kernel/shstk.c. */
#include "hazard.h"

#include <link.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <ucontext.h>

enum { DEPTH = 1024, RET = 0xc3, SYSCALL = 0x050f, LONGEST_INSTRUCTION = 15 };
/* The kernel pushes a word with this bit, and then the handler's return address. */
#define SIGNAL_TOKEN ((uintptr_t)1 << 63)

/* A child of vfork shares the memory, but has its own pointer into it. */
static uintptr_t shadow[DEPTH];
static int faults, signals, vforks;

static uintptr_t peek(pid_t child, uintptr_t address)
{
    return ptrace(PTRACE_PEEKDATA, child, address, 0);
}

static void pop(size_t *depth, uintptr_t expected, uintptr_t pc)
{
    /* Frames from before the stepping began are not known. */
    if (*depth && shadow[--*depth] != expected && !faults++)
        fprintf(stderr, "# at %#lx: the shadow stack has %#lx, not %#lx\n", pc, shadow[*depth], expected);
}

static void push(size_t *depth, uintptr_t value)
{
    must(*depth < DEPTH);
    shadow[(*depth)++] = value;
}

static void note_step(pid_t child, size_t *depth, const struct user_regs_struct *before,
                      const struct user_regs_struct *after)
{
    const uintptr_t code = peek(child, before->rip), top = peek(child, after->rsp);
    if ((code & 0xff) == RET)
        pop(depth, after->rip, before->rip);
    else if ((code & 0xffff) == SYSCALL && before->rax == SYS_rt_sigreturn)
        pop(depth, SIGNAL_TOKEN, before->rip);
    else if (after->rsp == before->rsp - 8 && top - before->rip - 2 < LONGEST_INSTRUCTION && after->rip != top &&
             ((code & 0xff) == 0xe8 || (code & 0x38ff) == 0x10ff || (code & 0x38ff00) == 0x10ff00 ||
              (code & 0xffff) == 0xe867))
        push(depth, top);
}

/* Steps a stopped child until it exits. */
static void follow(pid_t child, size_t depth)
{
    for (int signal = 0, status;;) {
        struct user_regs_struct before, after;
        must(ptrace(PTRACE_GETREGS, child, 0, &before) == 0 && ptrace(PTRACE_SINGLESTEP, child, 0, signal) == 0);
        must(waitpid(child, &status, __WALL) == child);
        if (!WIFSTOPPED(status)) {
            must(status == 0);
            return;
        }
        must(ptrace(PTRACE_GETREGS, child, 0, &after) == 0);
        if (status >> 16 == PTRACE_EVENT_VFORK) {
            unsigned long borrower;
            must(ptrace(PTRACE_GETEVENTMSG, child, 0, &borrower) == 0 && waitpid(borrower, NULL, __WALL) > 0);
            follow(borrower, depth);
            vforks++;
        } else if (signal) {
            push(&depth, SIGNAL_TOKEN);
            push(&depth, peek(child, after.rsp));
            signals++;
        } else if (after.rip != before.rip) {
            note_step(child, &depth, &before, &after);
        }
        signal = WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGCHLD ? 0 : WSTOPSIG(status);
    }
}

static void trace(void (*run)(void), const char *name)
{
    faults = signals = vforks = 0;
    const pid_t child = fork();
    if (child == 0) {
        must(ptrace(PTRACE_TRACEME, 0, 0, 0) == 0);
        raise(SIGSTOP);
        run();
        _exit(0);
    }
    must(waitpid(child, NULL, 0) == child && ptrace(PTRACE_SETOPTIONS, child, 0, PTRACE_O_TRACEVFORK) == 0);
    follow(child, 0);
    is(faults, 0, name);
}

static void do_nothing(int signal)
{
}

static void raise_one(void)
{
    raise(SIGUSR1);
}

static void raise_together(void)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    raise(SIGUSR1);
    raise(SIGUSR2);
    sigprocmask(SIG_UNBLOCK, &all, NULL);
}

static void borrow_stack(void)
{
    if (vfork() == 0)
        _exit(0);
}

static void call_shims(void)
{
    jmp_buf buffer;
    (void)setjmp(buffer);
    usleep(1);
    must(execl("/", "", NULL) != 0);
}

static void stepped(void)
{
    static char stack[64 * KIB];
    free(malloc(1));
    const struct sigaction action = {.sa_handler = do_nothing, .sa_flags = SA_ONSTACK};
    must(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGUSR2, &action, NULL) == 0);
    trace(raise_one, "a signal's frame moves to the thread's stack");
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    trace(raise_together, "two move to the program's signal stack");
    is(signals, 2, "and the tracer saw both");
    trace(borrow_stack, "a child of vfork leaves its parent's return address");
    is(vforks, 1, "and the tracer followed it");
    trace(call_shims, "shims return as they were called");
}

static int find_marks(struct dl_phdr_info *object, size_t size, void *marks)
{
    for (size_t i = 0; strstr(object->dlpi_name, "librtgc") && i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        const uint32_t *words = (const uint32_t *)(object->dlpi_addr + segment->p_vaddr);
        /* The note's header, and then a type, a size and a padded value for each property. */
        for (size_t at = 4; segment->p_type == PT_GNU_PROPERTY && at < segment->p_memsz / sizeof *words; at += 4)
            if (words[at] == GNU_PROPERTY_X86_FEATURE_1_AND)
                *(uint32_t *)marks = words[at + 2];
    }
    return 0;
}

static void marked(void)
{
    uint32_t marks = 0;
    dl_iterate_phdr(find_marks, &marks);
    is(marks, GNU_PROPERTY_X86_FEATURE_1_IBT | GNU_PROPERTY_X86_FEATURE_1_SHSTK, "the library has both marks");
    const void *const entries[] = {malloc, sigaction, vfork, execl, _setjmp, makecontext};
    for (size_t i = 0; i < COUNT(entries); i++)
        ok(!memcmp(entries[i], "\xf3\x0f\x1e\xfa", 4), "entry point %zu starts with endbr64", i);
}

/* glibc's sysdeps/unix/sysv/linux/x86/jmp_buf-ssp.sym puts it after the two words that it keeps for a signal mask. */
static void jump_buffer(void)
{
    enum { SHADOW_POINTER_WORD = 11 };
    union {
        sigjmp_buf buffer;
        uintptr_t words[sizeof(sigjmp_buf) / sizeof(uintptr_t)];
    } plain = {0}, masked = {0};
    (void)_setjmp(plain.buffer);
    (void)sigsetjmp(masked.buffer, 1);
    uintptr_t pointer = 0;
    __asm__ volatile("rdsspq %0" : "+r"(pointer));
    ok(plain.words[SHADOW_POINTER_WORD] == pointer && masked.words[SHADOW_POINTER_WORD] == pointer,
       "setjmp leaves the word for the shadow stack pointer to glibc");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"marked", marked}, {"stepped", stepped}, {"jump-buffer", jump_buffer}};
    return run_cases(argv, cases, COUNT(cases));
}
