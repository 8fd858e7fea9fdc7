# However a program comes by our libgc.so.1 it has one collector, and what is not supported stops it by name.
use v5.36;
use Rtgc;
use Test::More;

sub compile(@arguments) {
    my $result = run(qw(gcc -O1), @arguments);
    die $result->{err} if $result->{status};
}

sub on_ours($environment, @command) {
    under({ LD_PRELOAD => undef, LD_LIBRARY_PATH => "$build/rtgc", RTGC_STRESS => 1, %$environment }, @command);
}

spew("$scratch/client.c", <<'END');
#define _GNU_SOURCE
#include <dlfcn.h>
#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <malloc.h>
#include <stdio.h>
#include <string.h>

int client(const char *how)
{
    GC_INIT();
    if (!strcmp(how, "mark"))
        GC_clear_mark_bit(GC_malloc(1));
    if (!strcmp(how, "kind"))
        GC_generic_malloc(1, 9);
    if (!strcmp(how, "free"))
        GC_free((char *)GC_malloc(100) + 16);
    char *kept = GC_strdup("kept");
    for (int i = 0; i < 100000; i++)
        GC_strdup("lost");
    GC_gcollect();
    int collectors = 0;
    char line[256];
    for (FILE *names = popen("cat /proc/$PPID/task/*/comm", "r"); fgets(line, sizeof line, names);)
        collectors += !strcmp(line, "rtgc\n");
    Dl_info info;
    dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info);
    printf("%s %d %s %d\n", kept, collectors, strstr(info.dli_fname, "librtgc") ? "ours" : "glibc", GC_gc_no > 0);
    return 0;
}
END
spew("$scratch/main.c", 'int client(const char *); int main(int c, char **v) { return client(v[c - 1]); }');
spew("$scratch/opener.c", <<'END');
#include <dlfcn.h>
int main(void) { return ((int (*)(const char *))dlsym(dlopen("./libclient.so", RTLD_NOW), "client"))(""); }
END
compile(qw(main.c client.c -o direct -lgc));
compile(qw(-shared -fPIC client.c -o libclient.so -lgc));
compile(qw(main.c ./libclient.so -o indirect));
compile(qw(opener.c -o opener));

for ([ direct => 'ours' ], [ indirect => 'glibc' ], [ opener => 'glibc' ]) {
    my ($program, $malloc) = @$_;
    for my $preload (undef, $library) {
        my $result = on_ours({ LD_PRELOAD => $preload }, "./$program");
        is "$result->{out}$result->{err}", 'kept 1 ' . ($preload ? 'ours' : $malloc) . " 1\n",
            "$program" . ($preload ? ', with librtgc.so preloaded' : '');
        cmp_ok $result->{stats}{reclaimed_blocks}, '>', 90000, 'its garbage is reclaimed';
    }
}
is on_ours({ $_->@* }, './direct')->{out}, "kept 1 ours 1\n", "with $_->[0]=$_->[1]"
    for [ RTGC_FREE => 'safe' ], [ RTGC_LEAKS => 'report' ], [ RTGC_VERIFY => 1 ];
like on_ours({ RTGC_LEAKS => 'keep' }, './direct')->{err}, qr/GC Warning: rtgc has stopped collecting: RTGC_LEAKS=keep/,
    'the program is warned if nothing will be collected';

for ([ mark => qr/GC_clear_mark_bit is not supported/ ], [ kind => qr/GC_generic_malloc was given a kind/ ],
    [ free => qr/GC_free\(0x\w+\): invalid pointer/ ])
{
    my $result = on_ours({}, './direct', $_->[0]);
    ok(($result->{status} & 127) == 6 && $result->{err} =~ $_->[1], "$_->[0]: the program stops with a message")
        or diag $result->{err};
}

sub symbols($path) { map { /^\w+ [TDBR] (?!_end)(\w+)/ ? ($1 => 1) : () } split /\n/, run(qw(nm -D), $path)->{out} }
my %ours = symbols("$build/rtgc/libgc.so.1");
my %boehm = symbols(run(qw(gcc -print-file-name=libgc.so.1))->{out} =~ s/\n//r);
is_deeply [ grep { !/^GC_/ } sort keys %ours ], [], "it exports only libgc's names";
SKIP: {
    skip 'the installed libgc is not 8.2', 1 if slurp('/usr/include/gc/gc_version.h') !~ /MAJOR 8\n.*MINOR 2\n/;
    is_deeply [ grep { !$ours{$_} } sort keys %boehm ], [], 'and every symbol of libgc 8.2';
}

done_testing;
