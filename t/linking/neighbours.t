# Programs and libraries that replace libc's functions behave the same beside the library.
use v5.36;
use Rtgc;
use Test::More;

sub compile($name, $source, @command) {
    my $result = run(@command, qw(-O1 -fno-builtin -D_GNU_SOURCE -pthread), spew("$scratch/$name", $source), '-o',
        $name =~ s/\.cc?$//r);
    die $result->{err} if $result->{status};
}

sub outcome($result) { "$result->{status} $result->{out}$result->{err}" }

sub same($name, $expected, @command) {
    is outcome(run(@command)), "0 $expected\n", "$name: without the library";
    is outcome(under({}, @command)), "0 $expected\n", "$name: with it";
}

my ($faketime) = glob '/usr/lib/*/faketime/libfaketimeMT.so.1' or die 'libfaketime is not installed';
for my $preload ("$faketime $library", "$library $faketime") {
    my %frozen = (LD_PRELOAD => $preload, FAKETIME => '2001-02-03 04:05:06');
    is outcome(under(\%frozen, qw(date +%F))), "0 2001-02-03\n", 'libfaketime sets the date';
    my $result = under(\%frozen, fixture('leaky'), 400);
    is $result->{status}, 0, 'a program runs with its clocks stopped';
    cmp_ok $result->{stats}{reclaimed_bytes}, '>', 100 << 20, 'its leak is reclaimed';
    cmp_ok $result->{stats}{total_cycle_ns}, '>', 0, "and the library's clock goes on";
}

# Each wrapper reaches the next definition by another of libc's names for the function.
compile('aliases.c', <<'END', qw(gcc -rdynamic -Wno-deprecated-declarations));
#include <dlfcn.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>

static int calls;
#define NEXT(name, alias) (calls++, (__typeof__(&name))dlsym(RTLD_NEXT, alias))

int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    return NEXT(sigaction, "__sigaction")(number, action, old);
}
int mallopt(int parameter, int value) { return NEXT(mallopt, "__libc_mallopt")(parameter, value); }
struct mallinfo mallinfo(void) { return NEXT(mallinfo, "__libc_mallinfo")(); }
void *memalign(size_t alignment, size_t bytes) { return NEXT(memalign, "aligned_alloc")(alignment, bytes); }

static void handle(int number) { calls += 10; }

int main(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handle}, NULL);
    raise(SIGUSR1);
    mallopt(M_PERTURB, 0);
    mallinfo();
    free(memalign(64, 64));
    printf("%d\n", calls);
}
END
same('wrappers that go on by an alias', 14, './aliases');

# With BUMP the program has a heap of its own. Otherwise it counts calls on their way to the next malloc.
my $own_malloc = <<'END';
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <pthread.h>

static long made, freed;
#ifdef BUMP
alignas(64) static char pool[1 << 20], *top = pool;
static void *take(size_t bytes) { return __atomic_fetch_add(&top, (bytes + 64) / 64 * 64, __ATOMIC_RELAXED); }
static void *resize(void *old, size_t bytes) { return old ? memmove(take(bytes), old, bytes) : take(bytes); }
static void give_back(void *block) { if (block && (block < pool || block > top)) abort(); }
#else
extern "C" void *__libc_memalign(size_t, size_t), *__libc_realloc(void *, size_t), __libc_free(void *);
static void *take(size_t bytes) { return __libc_memalign(64, bytes); }
#define resize __libc_realloc
#define give_back __libc_free
#endif

void *malloc(size_t bytes) noexcept { return made++, take(bytes); }
void *aligned_alloc(size_t, size_t bytes) noexcept { return malloc(bytes); }
int posix_memalign(void **block, size_t, size_t bytes) noexcept { return *block = malloc(bytes), 0; }
void *calloc(size_t count, size_t size) noexcept { return memset(take(count * size), 0, count * size); }
void *realloc(void *old, size_t bytes) noexcept { return made++, resize(old, bytes); }
void free(void *block) noexcept { freed += block != nullptr, give_back(block); }

// As BoringSSL does, to free what malloc gave.
extern "C" __attribute__((weak)) void sdallocx(void *, size_t, int);

struct alignas(64) wide { char bytes[64]; };

int main()
{
    made = freed = 0;
    free(reallocarray(malloc(10), 10, 10));
    sdallocx ? sdallocx(malloc(10), 10, 0) : free(malloc(10));
    operator delete(operator new(10));
    operator delete[](operator new[](10, std::nothrow));
    wide *volatile aligned = new wide;
    delete aligned;
    pthread_t thread;
    pthread_create(&thread, nullptr, [](void *) -> void * { return nullptr; }, nullptr);
    pthread_join(thread, nullptr);
    printf("%ld %ld\n", made, freed);
}
END
for (
    [ 'its own heap', '-DBUMP' ],
    [ 'its own heap and the old kind of hash table', '-DBUMP', '-Wl,--hash-style=sysv' ],
    ['a wrapper round malloc'],
) {
    my ($name, @options) = @$_;
    compile('own-malloc.cc', $own_malloc, qw(g++ -std=c++17), @options);
    same("a program with $name gets the calls of new, delete, reallocarray and sdallocx, and no others", '6 5', './own-malloc');
}

# A program that names the loader's variables holds copies of them, and one that takes free's address has a stub for it.
compile('copies.c', <<'END', qw(gcc -no-pie -fno-pie));
#include <link.h>
#include <stdio.h>
#include <stdlib.h>

extern void *__libc_stack_end;

int main(void)
{
    void (*volatile address)(void *) = free;
    address(reallocarray(malloc(1), 9, 9));
    printf("%d\n", _r_debug.r_map && __libc_stack_end);
}
END
same("copies of the loader's variables", 1, './copies');

# With an argument it uses a block that another thread has freed. gcc 14's ThreadSanitizer overlooks a thread's own.
my $sanitized = <<'END';
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int count;

static void handle(int number) { count++; }

static void *work(void *unused)
{
    for (int i = 0; i < 1000; i++)
        free(reallocarray(memset(malloc(40), 1, 40), 10, 10));
    pthread_mutex_lock(&lock);
    count++;
    pthread_mutex_unlock(&lock);
    return unused;
}

static void *release(void *block)
{
    free(block);
    return NULL;
}

int main(int argc, char **argv)
{
    signal(SIGUSR1, handle);
    raise(SIGUSR1);
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        pthread_create(&threads[i], NULL, work, NULL);
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    if (fork() == 0)
        _exit(0);
    wait(NULL);
    char *volatile block = malloc(10);
    pthread_create(&threads[0], NULL, release, block);
    pthread_join(threads[0], NULL);
    printf("%d\n", argv[1] ? *block : count);
}
END
for (
    [ 'ThreadSanitizer', qw(gcc -fsanitize=thread -static-libtsan) ],
    [ 'ThreadSanitizer', qw(gcc -fsanitize=thread) ],
    [ 'AddressSanitizer', qw(gcc -fsanitize=address -static-libasan) ],
    [ undef, qw(gcc -fsanitize=undefined) ],
) {
    my ($reporter, @command) = @$_;
    compile('sanitized.c', $sanitized, @command);
    same("@command", 5, './sanitized');
    like under({}, qw(./sanitized careless))->{err}, qr/$reporter: heap-use-after-free/, "@command: it still finds a fault"
        if $reporter;
}

done_testing;
