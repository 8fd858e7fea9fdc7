# Every exported name, setting and statistics key that has been released is still there. released.txt lists them.
use v5.36;
use Rtgc;
use Test::More;

my %released = map { /\A(.*)\]\n(.*)/s ? ($1 => [ split ' ', $2 ]) : () } split /^\[/m,
    slurp("$root/t/product/released.txt");

sub none_missing($section, $is_there) {
    my @names = @{ $released{$section} };
    my @missing = grep { !$is_there->($_) } @names;
    ok @names && !@missing, "$section: all " . @names . ' are there' or diag "missing or changed: @missing";
}

for ([ 'librtgc.so', 'librtgc.so.0' ], [ 'rtgc/libgc.so.1', 'libgc.so.1' ]) {
    my ($file, $soname) = @$_;
    my %exported;
    for (grep { /^ *\d+:/ } split /\n/, run(qw(readelf --dyn-syms --wide), "$build/$file")->{out}) {
        my ($size, $type, $section, $name) = (split)[ 2, 3, 6, 7 ];
        # A program that was linked to the release asks for no version, and gets the default one.
        next if $section eq 'UND' || $name =~ /^[^@]+@[^@]/;
        $name =~ s/@.*//;
        $exported{ $type =~ /FUNC/ ? $name : "$name:$type:$size" } = 1;
    }
    none_missing("$file $_", sub($name) { $exported{$name} }) for qw(functions variables);
    like run(qw(readelf -d), "$build/$file")->{out}, qr/SONAME.*\[\Q$soname\E\]/, "$file is still $soname";
}

spew("$scratch/keys.c", <<'END');
#include <rtgc.h>
#include <stdio.h>

int main(int argc, char **argv)
{
    static char buffer[4096];
    const rtgc_arena *arena = rtgc_arena_create(buffer, sizeof buffer);
    while (*++argv) {
        if (rtgc_stat(*argv) != RTGC_NO_STAT)
            printf("numbers %s\n", *argv);
        if (rtgc_stat_text(*argv))
            printf("texts %s\n", *argv);
        if (rtgc_arena_stat(arena, *argv) != RTGC_NO_STAT)
            printf("arena numbers %s\n", *argv);
    }
    return 0;
}
END
compile('keys', "-I$root/precise-api/include", 'keys.c', $library, "-Wl,-rpath,$build");
my @kinds = ('numbers', 'texts', 'arena numbers');
my $result = under({}, './keys', 'no_such_key', map { @{ $released{$_} } } @kinds);
my %answered = map { $_ => 1 } split /\n/, $result->{out};
unlike $result->{out}, qr/no_such_key/, 'a key that was never released gets no answer';
for my $kind (@kinds) {
    none_missing($kind, sub($key) {
        $answered{"$kind $key"} && ($kind eq 'arena numbers' || exists $result->{stats}{$key});
    });
}

sub is_understood($setting) {
    my $result = under({ split /=/, $setting }, '/bin/true');
    $result->{status} == 0 && $result->{err} !~ /is not a setting|is not understood/;
}
ok !is_understood($_), "$_ is refused" for qw(RTGC_NO_SUCH_SETTING=1 RTGC_LEAKS=no-such-value);
none_missing('settings', \&is_understood);

spew("$scratch/client.c",
    "int GC_is_disabled(void), GC_get_find_leak(void);\nint main(void) { return GC_is_disabled() + 2 * GC_get_find_leak(); }\n");
compile('client', 'client.c', "$build/rtgc/libgc.so.1", "-Wl,-rpath,$build/rtgc");
is run('./client')->{status}, 0, "libgc's collection is enabled";
is finish(start({ GC_DONT_GC => 1 }, './client'))->{status}, 1 << 8, 'unless GC_DONT_GC is set';
like finish(start({ $_ => 'x' }, './client'))->{err}, qr/$_/, "$_ is read"
    for qw(GC_MAXIMUM_HEAP_SIZE GC_INITIAL_HEAP_SIZE);
is finish(start({ GC_FIND_LEAK => 1 }, './client'))->{status}, 2 << 8, 'GC_FIND_LEAK is read';

sub compile($program, @arguments) {
    my $result = run(qw(cc -o), $program, @arguments);
    die $result->{err} if $result->{status};
}

done_testing;
