/* A pointer keeps its block when it points inside or one past the end, carries a tag, or sits at any byte offset. */
#include "hazard.h"

#include <malloc.h>
#include <setjmp.h>

static volatile uintptr_t slots[64];
static int used;
static char packed[8][32];
static char *volatile holders[3];
static jmp_buf jump;
static jmp_buf *volatile heap_jump;

static void keep(uintptr_t value)
{
    slots[used++] = value;
}

static void interior(void)
{
    keep((uintptr_t)canary("interior") + CANARY_BYTES / 2 + 1);
    keep((uintptr_t)canary("last byte") + CANARY_BYTES - 1);
    keep((uintptr_t)canary_from(malloc(3 * MIB), 3 * MIB, "deep inside a large block") + 3 * MIB - 77);
}

static void past_the_end(void)
{
    const size_t sizes[] = {16, 32, 48, 1000, KIB, PAGE, 8 * KIB, 32 * KIB, 64 * KIB, 128 * KIB, MIB};
    for (size_t i = 0; i < COUNT(sizes); i++)
        keep((uintptr_t)canary_from(malloc(sizes[i]), sizes[i], "one past %zu bytes", sizes[i]) + sizes[i]);
    keep((uintptr_t)canary_from(calloc(8, 8), 64, "one past a calloc") + 64);
    keep((uintptr_t)canary_from(memalign(64, 64), 64, "one past an aligned block") + 64);
    keep((uintptr_t)canary_from(valloc(PAGE), PAGE, "one past a page") + PAGE);
    keep((uintptr_t)canary_from(realloc(malloc(100), 112), 112, "one past a small realloc") + 112);
    keep((uintptr_t)canary_from(realloc(malloc(MIB - 9), MIB), MIB, "one past a large realloc") + MIB);
    void *block = malloc(200);
    size_t usable = malloc_usable_size(block);
    keep((uintptr_t)canary_from(block, usable, "one past the usable size") + usable);
}

static void tagged(void)
{
    keep((uintptr_t)canary("low tag") | 5);
    keep((uintptr_t)canary("tag in the top byte") | 0xa5ull << 56);
    keep((uintptr_t)canary("tag in the top 16 bits") | 0xbeefull << 48);
    keep((uintptr_t)canary("tag in bit 47") | 1ull << 47);
    keep((uintptr_t)canary("all 17 top bits set") | ~0ull << 47);
    keep((uintptr_t)canary("NaN box") | 0x7ffcull << 48);
}

static void put(char *where, uintptr_t value)
{
    memcpy(where, &value, sizeof value);
}

static void unaligned(void)
{
    holders[0] = calloc(8, 32);
    for (int offset = 1; offset < 8; offset++) {
        put(packed[offset] + offset, (uintptr_t)canary("packed at offset %d in a global", offset));
        put(holders[0] + 33 * offset, (uintptr_t)canary("packed at offset %d in a block", offset) | 0x1234ull << 48);
    }
    char *pages = map_private(16 * PAGE);
    holders[1] = memalign(64 * KIB, MIB);
    memset(holders[1], 0, MIB);
    for (int before = 1; before < 8; before++) {
        put(pages + 2 * before * PAGE - before, (uintptr_t)canary("%d bytes before a page's end", before));
        put(holders[1] + before * 128 * KIB - before,
            (uintptr_t)canary("%d bytes before a large block's seam", before));
    }
    char *split = map_private(2 * PAGE);
    put(split + PAGE - 3, (uintptr_t)canary("across two mappings"));
    must(mprotect(split, PAGE, PROT_READ) == 0);
    holders[2] = malloc(47);
    put(holders[2] + 39, (uintptr_t)canary("packed in a block's last bytes"));
}

/* glibc stores rbp mangled, and the compiler may keep any variable there. */
void setjmp_with_rbp(jmp_buf buffer, void *value);
__asm__(".text\n"
        "setjmp_with_rbp:\n"
        "    push %rbp\n"
        "    mov %rsi, %rbp\n"
        "    call _setjmp@PLT\n"
        "    pop %rbp\n"
        "    ret\n");

static void mangled(void)
{
    setjmp_with_rbp(jump, canary("the frame pointer in a global jmp_buf"));
    setjmp_with_rbp(*(heap_jump = malloc(sizeof(jmp_buf))), canary("the frame pointer in a jmp_buf in a block"));
}

static char *stack_bytes;
static jmp_buf *stack_jump;

static void on_the_stack(void)
{
    put(stack_bytes + 3, (uintptr_t)canary("packed on the stack"));
    setjmp_with_rbp(*stack_jump, canary("the frame pointer in a jmp_buf on the stack"));
}

int main(void)
{
    char bytes[16];
    jmp_buf local_jump;
    stack_bytes = bytes;
    stack_jump = &local_jump;
    void (*const hiders[])(void) = {interior, past_the_end, tagged, unaligned, mangled, on_the_stack};
    for (size_t i = 0; i < COUNT(hiders); i++)
        hide(hiders[i]);
    leak_and_check();
    return done_testing();
}
