/* A page of a shared mapping is a root also when it is not in the page tables, or not in memory; and finding that out
 * neither fills holes nor reads a database over and over. */
#include "hazard.h"
#include "sandbox.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/mount.h>
#include <sys/shm.h>
#include <sys/stat.h>

enum fate { UNMAPPED, EVICTED };

static char *mapping;
static size_t mapping_bytes;

static void map_shared(int file, size_t bytes)
{
    mapping_bytes = bytes;
    mapping =
        mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | (file < 0 ? MAP_ANONYMOUS | MAP_NORESERVE : 0), file, 0);
    must(mapping != MAP_FAILED);
}

static void fill(int file, enum fate fate, const char *name)
{
    *(void **)(mapping + mapping_bytes / 4) = canary("in %s", name);
    *(void **)(mapping + mapping_bytes - sizeof(void *)) = canary("at the end of %s", name);
    must(fate == UNMAPPED || msync(mapping, mapping_bytes, MS_SYNC) == 0);
    must(madvise(mapping, mapping_bytes, MADV_DONTNEED) == 0);
    must(fate == UNMAPPED || posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0);
}

static int hide_in_file(size_t bytes, enum fate fate, const char *name)
{
    int file = temporary_file(bytes);
    map_shared(file, bytes);
    fill(file, fate, name);
    return file;
}

static void hide_in_files(void)
{
    hide_in_file(16 * PAGE, UNMAPPED, "a file's unmapped pages");
    close(hide_in_file(16 * PAGE, EVICTED, "a file's pages on disk"));
    close(hide_in_file(16 * MIB, EVICTED, "a file that cannot be opened again"));
    hide_in_file(64 * GIB, EVICTED, "a huge sparse file");
}

static void files(void)
{
    hide(hide_in_files);
    leak_and_check();
}

static void hide_before_fork(void)
{
    map_shared(temporary_file(MIB), MIB);
    *(void **)(mapping + MIB / 2) = canary("in a file that the parent mapped");
}

static void check_in_child(void)
{
    _exit(!leak_and_check_quietly());
}

static void after_fork(void)
{
    hide(hide_before_fork);
    is(in_child(check_in_child).status, 0, "the child keeps the block, and reclaims");
}

static void **volatile first, **volatile last;
static int page_map;

static void hide_at_far_end(void)
{
    map_shared(-1, 48 * MIB);
    memset(mapping, 1, mapping_bytes);
    /* Far from the edges of what is dropped, which the collector maps by reading past their neighbours. */
    first = (void **)(mapping + MIB / 2);
    last = (void **)(mapping + mapping_bytes - PAGE / 2);
    *last = canary("in pages that are dropped as soon as they are written");
    must(madvise(mapping, MIB, MADV_DONTNEED) == 0);
}

static void move_and_drop(void **from, void **to)
{
    void **source = from, **target = to;
    /* In no register, where a signal frame would keep it. */
    __asm__ volatile("movsq" : "+S"(source), "+D"(target) : : "memory");
    *from = NULL;
    must(madvise(mapping, MIB, MADV_DONTNEED) == 0 &&
         madvise(mapping + mapping_bytes - PAGE, PAGE, MADV_DONTNEED) == 0);
}

static bool first_was_read(void)
{
    uint64_t entry;
    must(pread(page_map, &entry, sizeof entry, (uintptr_t)(mapping + 3 * MIB / 4) / PAGE * sizeof entry) ==
         sizeof entry);
    return entry >> 63;
}

/* Reading a page maps it. Once the first place has been read, the pointer goes there, behind the collector's back,
 * until the cycle is over. */
static void dodge(void)
{
    static uint64_t moved_in = UINT64_MAX;
    const uint64_t cycle = rtgc_stat("cycles");
    if (moved_in == UINT64_MAX && first_was_read()) {
        move_and_drop(last, first);
        moved_in = cycle;
    } else if (moved_in < cycle) {
        move_and_drop(first, last);
        moved_in = UINT64_MAX;
    }
    sleep_us(100);
}

static void dropped_in_cycle(void)
{
    must((page_map = open("/proc/self/pagemap", O_RDONLY)) >= 0);
    hide(hide_at_far_end);
    meanwhile(dodge);
    leak_and_check();
}

/* Twice what the collector will read on suspicion. It is no larger because each cycle tests each of its pages. */
#define SPARSE_BYTES (128 * MIB)
static char *sparse;

static void check_holes(void)
{
    static uint64_t entries[SPARSE_BYTES / PAGE];
    must((page_map = open("/proc/self/pagemap", O_RDONLY)) >= 0);
    must(pread(page_map, entries, sizeof entries, (uintptr_t)sparse / PAGE * sizeof *entries) == sizeof entries);
    size_t present = 0;
    for (size_t i = 0; i < COUNT(entries); i++)
        present += entries[i] >> 63;
    ok(present < COUNT(entries) / 16, "sparse memory stays sparse (%zu pages)", present);
}

static void hide_in_memory(void)
{
    map_shared(-1, SPARSE_BYTES);
    sparse = mapping;
    fill(-1, UNMAPPED, "sparse anonymous memory");
    int memory = memfd_create("sparse", 0);
    must(ftruncate(memory, 64 * GIB) == 0);
    map_shared(memory, 64 * GIB);
    fill(memory, UNMAPPED, "a sparse memfd");
    int segment = shmget(IPC_PRIVATE, mapping_bytes = 8 * MIB, 0600);
    mapping = shmat(segment, NULL, 0);
    must(shmctl(segment, IPC_RMID, NULL) == 0);
    fill(-1, UNMAPPED, "a System V segment");
}

static void without_mincore(void)
{
    must(kill_for_call(SYS_mincore));
}

static bool has_userfaultfd(void)
{
    return close(raw_syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY, 0, 0, 0, 0, 0)) == 0;
}

static void memory(void)
{
    if (!has_userfaultfd())
        return skip("userfaultfd");
    hide(hide_in_memory);
    leak_and_check();
    check_holes();
}

static void with_no_way_to_tell(void)
{
    without_mincore();
    refuse_syscall(SYS_userfaultfd, EPERM);
}

static void memory_in_doubt(void)
{
    hide(hide_in_memory);
    leak_and_check_stopped("shared mapping");
    ok(peak_resident_bytes() < 384 * MIB, "RSS stays bounded");
    check_holes();
}

static void hide_on_tmpfs(void)
{
    close(hide_in_file(GIB, UNMAPPED, "a sparse file on a tmpfs"));
}

static void tmpfs(void)
{
    if (!enter_mount_namespace())
        return skip("mount namespaces for this user");
    must(mount("", "/mnt", "tmpfs", 0, NULL) == 0 && setenv("TMPDIR", "/mnt", 1) == 0);
    hide(hide_on_tmpfs);
    leak_and_check();
}

static int database_file;

static void hide_in_database(void)
{
    static char records[MIB];
    memset(records, 'r', sizeof records);
    database_file = temporary_file(0);
    for (size_t written = 0; written < 320 * MIB; written += sizeof records)
        must(write(database_file, records, sizeof records) == sizeof records);
    map_shared(database_file, 320 * MIB);
    fill(database_file, EVICTED, "a database");
}

static void database(void)
{
    hide(hide_in_database);
    unsigned char resident;
    must(mincore(mapping, PAGE, &resident) == 0);
    if (resident & 1)
        return skip("disk for temporary files");
    long before = proc_number("/proc/self/io", "\nread_bytes:");
    leak_and_check_stopped("shared mapping");
    ok(proc_number("/proc/self/io", "\nread_bytes:") - before < (long)(32 * MIB), "the database is not read");
}

static void choose_fork(void)
{
    putenv("RTGC_BACKEND=fork");
}

/* With no reservation this needs no pool. Its pages cannot be touched, then. */
static bool map_hugetlb(size_t bytes, int sharing)
{
    const int size = __builtin_ctzl(bytes) << MAP_HUGE_SHIFT;
    return mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS | MAP_HUGETLB | MAP_NORESERVE | size, -1,
                0) != MAP_FAILED;
}

static void hugetlb(void)
{
    plain_canary();
    warm_up();
    if (!map_hugetlb(2 * MIB, MAP_PRIVATE))
        return skip("hugetlb pages");
    leak_and_check();
    ok(backend_is("stop") && strstr(rtgc_stat_text("backend_reason"), "hugetlb"), "no snapshot shares hugetlb pages");
}

/* mincore shows only what is mapped of such memory, and reading the rest would drain the pool. */
static void unreserved_hugetlb(void)
{
    if (!map_hugetlb(GIB, MAP_SHARED))
        return skip("pages of 1 GiB");
    plain_canary();
    leak_and_check_stopped("shared mapping");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"files", files},
                                      {"files-without-mincore", files, without_mincore},
                                      {"after-fork", after_fork},
                                      {"dropped-in-cycle", dropped_in_cycle},
                                      {"without-mincore", memory, without_mincore},
                                      {"no-way-to-tell", memory_in_doubt, with_no_way_to_tell},
                                      {"tmpfs", tmpfs},
                                      {"database", database},
                                      {"unreserved-hugetlb", unreserved_hugetlb},
                                      {"hugetlb", hugetlb, choose_fork}};
    return run_cases(argv, cases, COUNT(cases));
}
