#include "hazard.h"

#include <stdatomic.h>

enum { MAX_CANARIES = 256, WITNESSES = 2, MAX_BACKGROUND = 16, BODY_BYTE = 0xc5, LEAK_BYTE = 0x11 };
/* Too large for a size class, so its memory is not left waiting for the thread that allocated it. */
#define CHILD_BYTES (300 * KIB)
#define LEAK_BYTES (768 * MIB)
#define RSS_LIMIT (384 * MIB)

struct record {
    uintptr_t inverted, inverted_child;
    size_t bytes;
};

static struct {
    char name[96];
    struct record self, witnesses[WITNESSES];
} canaries[MAX_CANARIES];
static atomic_int canary_count;
__attribute__((used)) static void *volatile globals[MAX_CANARIES];

static pthread_t background[MAX_BACKGROUND];
static int background_count;
static atomic_bool leak_over, spinning;
static bool quiet;

__attribute__((noinline)) static struct record fill(void *block, size_t bytes)
{
    void *child = malloc(CHILD_BYTES);
    must(block && child);
    memset(child, BODY_BYTE, CHILD_BYTES);
    memset(block, BODY_BYTE, bytes);
    *(void **)block = child;
    return (struct record){~(uintptr_t)block, ~(uintptr_t)child, bytes};
}

static bool intact(const struct record *record)
{
    void **block = (void **)~record->inverted, *child = (void *)~record->inverted_child;
    return block[0] == child && filled_with(block + 1, BODY_BYTE, record->bytes - sizeof(void *)) &&
           filled_with(child, BODY_BYTE, CHILD_BYTES);
}

static void *enrol(void *block, size_t bytes, const char *name, va_list arguments)
{
    int index = canary_count++;
    must(index < MAX_CANARIES);
    vsnprintf(canaries[index].name, sizeof canaries[index].name, name, arguments);
    canaries[index].self = fill(block, bytes);
    for (int i = 0; i < WITNESSES; i++)
        canaries[index].witnesses[i] = fill(malloc(CANARY_BYTES), CANARY_BYTES);
    /* Keeps the real pointer live up to here, in case a cycle is under way. */
    __asm__ volatile("" : : "r"(block) : "memory");
    return block;
}

void *canary(const char *name, ...)
{
    va_list arguments;
    va_start(arguments, name);
    void *block = enrol(malloc(CANARY_BYTES), CANARY_BYTES, name, arguments);
    va_end(arguments);
    return block;
}

void *canary_from(void *block, size_t bytes, const char *name, ...)
{
    va_list arguments;
    va_start(arguments, name);
    enrol(block, bytes, name, arguments);
    va_end(arguments);
    return block;
}

bool canary_intact(const void *block)
{
    for (int i = 0; i < canary_count; i++)
        if (canaries[i].self.inverted == ~(uintptr_t)block)
            return intact(&canaries[i].self);
    return false;
}

/* In assembly, so that it has no frame of its own to leave a pointer in. It clears 32 KiB. */
__asm__(".text\n"
        ".globl scrub\n"
        ".type scrub, @function\n"
        "scrub:\n"
        "    sub $32768, %rsp\n"
        "    mov %rsp, %rdi\n"
        "    mov $4096, %ecx\n"
        "    xor %eax, %eax\n"
        "    rep stosq\n"
        "    add $32768, %rsp\n"
        "    .irp r, rdx, rsi, rdi, r8, r9, r10, r11\n"
        "    xor %\\r, %\\r\n"
        "    .endr\n"
        "    .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n"
        "    pxor %xmm\\n, %xmm\\n\n"
        "    .endr\n"
        "    cmpb $0, scrub_avx512(%rip)\n"
        "    je 1f\n"
        "    vzeroall\n"
        "    .irp n, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31\n"
        "    vpxord %zmm\\n, %zmm\\n, %zmm\\n\n"
        "    .endr\n"
        "1:  ret\n");

__attribute__((used)) static bool scrub_avx512;

__attribute__((constructor)) static void choose_scrub(void)
{
    __builtin_cpu_init();
    scrub_avx512 = __builtin_cpu_supports("avx512f");
}

void hide(void (*run)(void))
{
    run();
    scrub();
}

static void hide_in_global(void)
{
    int index = canary_count;
    globals[index] = canary("in a global");
}

void plain_canary(void)
{
    hide(hide_in_global);
}

void spin_holding_canary(const volatile int *stop)
{
    int index = canary_count;
    register void *held __asm__("r13") = canary("in a register of a running thread");
    __asm__ volatile("" : "+r"(held));
    scrub();
    spinning = true;
    __asm__ volatile("1: pause; cmpl $0, (%1); je 1b" : "+r"(held) : "r"(stop) : "memory");
    globals[index] = held;
}

void wait_for_spinner(void)
{
    while (!spinning)
        sleep_us(100);
}

static void *repeat(void *step)
{
    do
        ((void (*)(void))step)();
    while (!leak_over);
    return NULL;
}

void meanwhile(void (*step)(void))
{
    must(background_count < MAX_BACKGROUND);
    background[background_count++] = start_thread(repeat, (void *)step);
}

void leak(size_t bytes)
{
    static const struct {
        size_t size, count;
    } mix[] = {{56, 1024}, {CANARY_BYTES, 256}, {4000, 48}, {100 * KIB, 1}, {CHILD_BYTES, 1}};
    for (size_t done = 0; done < bytes;)
        for (size_t kind = 0; kind < COUNT(mix); kind++)
            for (size_t i = 0; i < mix[kind].count; i++, done += mix[kind].size) {
                void *block = malloc(mix[kind].size);
                must(block);
                memset(block, LEAK_BYTE, mix[kind].size);
            }
}

void leak_until_first_cycle(void)
{
    while (rtgc_stat("cycles") == 0) {
        leak(256 * KIB);
        sleep_us(rtgc_stat("pauses") ? 20000 : 1000);
    }
    must(rtgc_stat("cycles") == 1);
}

void warm_up(void)
{
    leak(16 * MIB);
    rtgc_collect();
    must(rtgc_stat("cycles") >= 2);
}

__attribute__((format(printf, 2, 3))) static bool check(bool passed, const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!quiet)
        ok(passed, "%s", text);
    if (!passed)
        fprintf(stderr, "# failed: %s (backend %s, %lu cycles, %lu abandoned, stopped_reason \"%s\")\n", text,
                rtgc_stat_text("backend"), rtgc_stat("cycles"), rtgc_stat("abandoned_cycles"),
                rtgc_stat_text("stopped_reason"));
    return passed;
}

static void end_background(void)
{
    leak_over = true;
    while (background_count > 0)
        join_thread(background[--background_count]);
    leak_over = false;
}

static bool check_canaries(void)
{
    bool passed = true;
    for (int i = 0; i < canary_count; i++)
        passed &= check(intact(&canaries[i].self), "kept: %s", canaries[i].name);
    return passed;
}

static bool check_witnesses(void)
{
    int destroyed = 0, total = canary_count * WITNESSES;
    for (int i = 0; i < total; i++)
        destroyed += !intact(&canaries[i / WITNESSES].witnesses[i % WITNESSES]);
    /* A conservative collector may keep the odd one. */
    return check(2 * destroyed >= total, "witnesses are destroyed (%d of %d)", destroyed, total);
}

bool leak_and_check(void)
{
    must(canary_count > 0);
    scrub();
    uint64_t before = rtgc_stat("reclaimed_bytes");
    leak(LEAK_BYTES);
    uint64_t reclaimed = rtgc_stat("reclaimed_bytes") - before;
    size_t peak = peak_resident_bytes();
    end_background();
    bool passed = check(peak < RSS_LIMIT, "768 MiB leak in under 384 MiB of RSS (%zu MiB)", peak / MIB);
    passed &= check(reclaimed >= LEAK_BYTES - RSS_LIMIT, "the leak is reclaimed (%zu MiB)", reclaimed / MIB);
    passed &= check(!*rtgc_stat_text("stopped_reason"), "reclaiming goes on");
    passed &= check_witnesses();
    passed &= check_canaries();
    scrub();
    return passed;
}

bool leak_and_check_quietly(void)
{
    quiet = true;
    bool passed = leak_and_check();
    quiet = false;
    return passed;
}

bool leak_and_check_kept(void)
{
    must(canary_count > 0);
    scrub();
    leak(48 * MIB);
    rtgc_collect();
    leak(96 * MIB);
    end_background();
    bool passed = check_canaries();
    scrub();
    return passed;
}

bool leak_and_check_stopped(const char *word)
{
    bool passed = leak_and_check_kept();
    const char *reason = rtgc_stat_text("stopped_reason");
    return check(*reason && strstr(reason, word), "the statistics give the reason (%s)", reason) && passed;
}
