/* Every kind of memory that the program maps for itself is a root, whatever becomes of it later. */
#include "hazard.h"

#include <sys/shm.h>

static void **map(int flags, int file)
{
    void *start = mmap(NULL, 4 * PAGE, PROT_READ | PROT_WRITE, flags, file, 0);
    must(start != MAP_FAILED);
    return start;
}

static void **hold(void **where, const char *name)
{
    where[600] = canary("%s", name);
    return where;
}

static void **private_page(const char *name)
{
    return hold(map(MAP_PRIVATE | MAP_ANONYMOUS, -1), name);
}

static void **shared_page(const char *name)
{
    return hold(map(MAP_SHARED | MAP_ANONYMOUS, -1), name);
}

static void kinds(void)
{
    private_page("private memory");
    shared_page("shared memory");
    hold(map(MAP_PRIVATE, temporary_file(4 * PAGE)), "a private file mapping");
    hold(map(MAP_SHARED, temporary_file(4 * PAGE)), "a shared file mapping");
    hold(map(MAP_PRIVATE | MAP_ANONYMOUS | MAP_GROWSDOWN, -1), "a mapping that grows down");
    hold(sbrk(4 * PAGE), "sbrk memory");

    int memory = memfd_create("a name with spaces\nand a newline", 0);
    must(ftruncate(memory, 4 * PAGE) == 0);
    hold(map(MAP_SHARED, memory), "a memfd");
    close(memory);

    int segment = shmget(IPC_PRIVATE, 4 * PAGE, 0600);
    void *attached = shmat(segment, NULL, 0);
    must(shmctl(segment, IPC_RMID, NULL) == 0);
    hold(attached, "a System V segment");

    char *huge = (char *)(((uintptr_t)map_private(4 * MIB) + 2 * MIB) & -(2 * MIB));
    madvise(huge, 2 * MIB, MADV_HUGEPAGE);
    hold((void **)huge, "a huge page");
    hold((void **)raw_syscall(SYS_mmap, 0, 4 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
         "memory mapped by a raw system call");
}

/* The collector passes over a large file that has only ever been readable. */
static void large_file(int first_protection, const char *name)
{
    char *start = mmap(NULL, 8 * MIB, first_protection, MAP_SHARED, temporary_file(8 * MIB), 0);
    must(start != MAP_FAILED);
    must(first_protection & PROT_WRITE || mprotect(start, 8 * MIB, PROT_READ | PROT_WRITE) == 0);
    hold((void **)(start + 4 * MIB), name);
    must(mprotect(start, 8 * MIB, PROT_READ) == 0);
}

static void changed(void)
{
    large_file(PROT_READ | PROT_WRITE, "a large shared file made read-only");
    large_file(PROT_READ, "a large shared file that was writable for a while");
    must(mprotect(private_page("a page made read-only"), 4 * PAGE, PROT_READ) == 0);
    must(mprotect(private_page("a page made PROT_NONE"), 4 * PAGE, PROT_NONE) == 0);
    must(mprotect(private_page("a page made execute-only"), 4 * PAGE, PROT_EXEC) == 0);
    must(mprotect(shared_page("a shared page made read-only"), 4 * PAGE, PROT_READ) == 0);
    must(mprotect(shared_page("a shared page made PROT_NONE"), 4 * PAGE, PROT_NONE) == 0);
    must(mprotect(hold(map(MAP_PRIVATE, temporary_file(4 * PAGE)), "a private file page made read-only"), 4 * PAGE,
                  PROT_READ) == 0);
    must(madvise(private_page("a page that fork leaves out"), 4 * PAGE, MADV_DONTFORK) == 0);
    must(madvise(private_page("a page that fork wipes"), 4 * PAGE, MADV_WIPEONFORK) == 0);
    must(madvise(private_page("a page that core dumps leave out"), 4 * PAGE, MADV_DONTDUMP) == 0);
    must(madvise(shared_page("a shared page dropped from the page table"), 4 * PAGE, MADV_DONTNEED) == 0);
    void *left_out = private_page("a page that fork leaves out, moved");
    must(madvise(left_out, 4 * PAGE, MADV_DONTFORK) == 0);
    must(mremap(left_out, 4 * PAGE, MIB, MREMAP_MAYMOVE | MREMAP_FIXED, map_private(MIB)) != MAP_FAILED);
    must(mremap(private_page("a mapping that was moved"), 4 * PAGE, MIB, MREMAP_MAYMOVE | MREMAP_FIXED,
                map_private(MIB)) != MAP_FAILED);
}

static void **earlier;

static void after_cycles(void)
{
    must(mmap(earlier, 4 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == earlier);
    hold(earlier, "a mapping that replaced one the collector had seen");
    private_page("memory mapped after the first cycles");
}

int main(void)
{
    hide(kinds);
    hide(changed);
    memset(earlier = map_private(4 * PAGE), 1, 4 * PAGE);
    warm_up();
    hide(after_cycles);
    leak_and_check();
    return done_testing();
}
