# Comparing a program on our libgc.so.1 with itself on Boehm's.
package Libgc;
use v5.36;
use Exporter 'import';
use Rtgc;
use Test::More;

our @EXPORT = qw(same_as_on_boehm);

# Runs it with each of the settings. A program that times itself says so in a line that is left out.
sub same_as_on_boehm($name, $settings, @command) {
    my %environment = (HOME => $scratch, LC_ALL => 'C.UTF-8', GUILE_AUTO_COMPILE => 0);
    my $printed = sub($result) { join "\n--\n", $result->{status}, map { s/^longest step: .*\n//mr } @$result{qw(out err)} };
    my $boehm = finish(start(\%environment, @command));
    ok $boehm->{status} == 0 && length $boehm->{out}, "$name works on Boehm's collector" or diag $boehm->{err};
    for my $extra (@$settings) {
        my $title = join ' ', $name, map { "$_=$extra->{$_}" } sort keys %$extra;
        my $ours = under({ %environment, LD_PRELOAD => undef, LD_LIBRARY_PATH => "$build/rtgc", %$extra }, @command);
        is $printed->($ours), $printed->($boehm), "$title: prints the same";
        collected($ours, $title);
        cmp_ok $ours->{stats}{reclaimed_bytes}, '>', 1 << 20, "$title: memory was reclaimed";
    }
}

1;
