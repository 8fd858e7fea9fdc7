# Leak reports, safe free, the heap limit and libgccpp, each beside libgc's objects.
use v5.36;
use Rtgc;
use Test::More;

sub compile($compiler, $name, $source, @libraries) {
    my $result = run($compiler, qw(-O1 -fno-builtin -D_GNU_SOURCE), "-I$root/t/lib", spew("$scratch/$name", $source),
        '-o', $name =~ s/\..*//r, @libraries);
    die $result->{err} if $result->{status};
}

sub on_ours($environment, @command) {
    under({ LD_PRELOAD => undef, LD_LIBRARY_PATH => "$build/rtgc", %$environment }, @command);
}

compile(gcc => 'client.c', <<'END', '-lgc');
#include "boehm.h"

#include <dlfcn.h>

static void ***handle, **links;
static GC_hidden_pointer hidden;
static void *kept, *link_to_kept;
static int deaths, garbage_deaths;

static void make_counted_garbage(void)
{
    fill_flock(GC_malloc(FLOCK * sizeof(void *)), &garbage_deaths);
}

static void hold_by_atomic(void)
{
    handle = GC_malloc_atomic(sizeof *handle);
    fill_flock(*handle = calloc(FLOCK, sizeof(void *)), &deaths);
}

static void hold_by_leak(void)
{
    void **block = calloc(FLOCK, sizeof *block);
    fill_flock(block, &deaths);
    GC_general_register_disappearing_link((void **)&hidden, block[0]);
    hidden = 1;
}

static void make_links(void)
{
    links = calloc(FLOCK, sizeof *links);
    for (int i = 0; i < FLOCK; i++)
        GC_general_register_disappearing_link(&links[i], links[i] = i ? GC_malloc(32) : kept);
}

static void free_block(void *object, void *unused)
{
    free(*(void **)object);
}

static void make_owner(void)
{
    void **owner = GC_malloc_atomic(sizeof *owner);
    *owner = malloc(100);
    GC_register_finalizer(owner, free_block, NULL, NULL, NULL);
}

static void fill_heap(void)
{
    for (int i = 0; i < 12; i++)
        GC_malloc_atomic(MIB);
}

static uint64_t read_stat(const char *name)
{
    return ((uint64_t (*)(const char *))dlsym(RTLD_DEFAULT, "rtgc_stat"))(name);
}

static void miss_a_cycle(void)
{
    const uint64_t before = read_stat("abandoned_cycles");
    GC_start_incremental_collection();
    while (read_stat("abandoned_cycles") == before && !GC_get_gc_no())
        usleep(1000);
}

int main(int argc, char **argv)
{
    const char *how = argv[1];
    GC_INIT();
    kept = GC_strdup("kept");
    apart(make_counted_garbage);
    if (!strcmp(how, "atomic")) {
        apart(hold_by_atomic);
        apart(collect_and_reuse);
        printf("%d %d %d\n", deaths, flock_is_whole(*handle), garbage_deaths);
    } else if (!strcmp(how, "leak")) {
        apart(hold_by_leak);
        apart(collect_and_reuse);
        printf("%d %d %d\n", deaths, (int)hidden, garbage_deaths);
    } else if (!strcmp(how, "links")) {
        apart(make_links);
        apart(make_owner);
        apart(collect_and_reuse);
        int cleared = 0;
        for (int i = 0; i < FLOCK; i++)
            cleared += !links[i];
        printf("%d %s\n", cleared, (char *)links[0]);
    } else if (!strcmp(how, "limit")) {
        GC_general_register_disappearing_link(&link_to_kept, link_to_kept = kept);
        apart(fill_heap);
        const bool allocated = malloc(56 * MIB);
        printf("%d %s\n", allocated, (char *)link_to_kept);
    } else if (!strcmp(how, "absent")) {
        miss_a_cycle();
        miss_a_cycle();
        const GC_word before = GC_get_gc_no();
        GC_start_incremental_collection();
        GC_malloc_atomic(MIB);
        printf("%d %d %s\n", (int)before, garbage_deaths, (char *)kept);
    } else if (!strcmp(how, "frees")) {
        while (!read_stat("released_bytes"))
            free(malloc(1000));
        GC_invoke_finalizers();
        printf("%d ", garbage_deaths);
        apart(collect_and_reuse);
        printf("%d %s\n", garbage_deaths, (char *)kept);
    } else {
        if (!strcmp(how, "linked"))
            GC_general_register_disappearing_link(&link_to_kept, link_to_kept = kept);
        else
            GC_disable();
        if (argc > 2)
            apart(hold_by_leak);
    }
    return 0;
}
END

my %report = (RTGC_LEAKS => 'report', RTGC_LEAK_SAMPLE => 'all', RTGC_LEAK_EXIT_CODE => 23);
my $one_leak = qr/at exit: 400 bytes in 1 block unreachable/;

for my $extra ({}, { RTGC_STRESS => 1 }, { RTGC_FREE => 'safe' }) {
    my $mode = join ' ', 'report', %$extra;
    my $result = on_ours({ %report, %$extra }, qw(./client atomic));
    is $result->{out}, "0 1 50\n", "$mode: a malloc block that an atomic object holds keeps its objects, and garbage goes";
    is "$result->{status} $result->{err}", '0 ', "$mode: that block is no leak";

    $result = on_ours({ %report, %$extra }, qw(./client leak));
    is $result->{out}, "0 1 50\n", "$mode: a leaked block keeps its objects and their links, and garbage goes";
    like $result->{err}, $one_leak, "$mode: that block is reported";

    $result = on_ours({ %report, %$extra }, qw(./client links));
    is $result->{out}, "49 kept\n", "$mode: links in a malloc block need no disguise";
    is "$result->{status} $result->{err}", '0 ', "$mode: a block that a finalizer frees is no leak";
}

for my $how (qw(linked disabled)) {
    my $result = on_ours(\%report, './client', $how);
    is "$result->{status} $result->{err}", '0 ', "$how: a clean program passes the check at exit";
    $result = on_ours(\%report, './client', $how, 'leak');
    ok $result->{status} == 23 << 8 && $result->{err} =~ $one_leak, "$how: a leak fails it" or diag $result->{err};
}

is on_ours({ RTGC_HEAP_MAX => '64M' }, qw(./client limit))->{out}, "1 kept\n",
    'malloc at the heap limit gets the room of dead objects, though there are links';

is on_ours({}, qw(./client absent))->{out}, "0 50 kept\n",
    'a thread that keeps missing the end of a cycle collects when it next allocates';
is on_ours({ RTGC_FREE => 'safe' }, qw(./client frees))->{out}, "0 50 kept\n",
    'safe free goes on between calls to libgc, and leaves its objects for later';

compile(gcc => 'finder.c', <<'END', '-lgc');
#define GC_DEBUG
#include "boehm.h"

static void *volatile kept;

static void leak(void)
{
    for (int i = 0; i < 100; i++) {
        GC_MALLOC(40);
        GC_FREE(GC_MALLOC(40));
    }
}

int main(void)
{
    GC_INIT();
    kept = GC_MALLOC(40);
    apart(leak);
    GC_dump();
    printf("%d\n", GC_get_heap_size() >= 64 * MIB);
}
END

my $finder = on_ours({ GC_FIND_LEAK => 1, GC_INITIAL_HEAP_SIZE => '64M' }, './finder');
my @lines = $finder->{err} =~ /^Leaked object at 0x\w+: 48 bytes, normal, from .*finder\.c:(\d+)$/mg;
ok @lines > 90 && @lines <= 100 && !grep({ $_ != 9 } @lines), 'GC_FIND_LEAK reports lost objects at exit, and no others'
    or diag $finder->{err};
like $finder->{out}, qr/^Kind 1: 101 objects.*^1$/ms, 'GC_dump counts objects, and GC_INITIAL_HEAP_SIZE sets the size';
unlike on_ours({}, './finder')->{err}, qr/Leaked/, 'without it, garbage is no leak';

compile('g++' => 'operators.cc', <<'END', qw(-lgccpp -lgc));
#include <cstdio>
#include <gc/gc_cpp.h>
#include <new>

struct item {
    long value[4];
};

static item *volatile seen;
static int deaths;

static __attribute__((noinline)) void make_garbage()
{
    for (int i = 0; i < 1000; i++)
        GC_register_finalizer(new (UseGC) item, [](void *, void *) { deaths++; }, nullptr, nullptr, nullptr);
}

int main()
{
    GC_INIT();
    item *collectable = new (UseGC) item{{7}}, *plain = new item{{8}}, *array = new item[3];
    item *quiet = new (std::nothrow) item;
    make_garbage();
    GC_gcollect();
    std::printf("%d %d %d %ld %ld %d\n", !!GC_base(plain), !!GC_base(array), !!GC_base(quiet), collectable->value[0],
                plain->value[0], deaths > 900);
    delete (seen = collectable);
    delete (seen = plain);
    delete (seen = quiet);
    delete[] (seen = array);
}
END

for ([ 'libgccpp', {} ], [ 'libgccpp with librtgc.so preloaded', { LD_PRELOAD => $library } ]) {
    my $result = on_ours($_->[1], './operators');
    is "$result->{status} $result->{out}$result->{err}", "0 1 1 1 7 8 1\n", "$_->[0]: its operators are the ones in use";
}

done_testing;
