# Debian's binaries print on our libgc.so.1 what they print on Boehm's, while cycles run back to back.
use v5.36;
use Rtgc;
use Test::More;

spew("$scratch/page.html", run('perl', "$root/bench/programs/generate.pl", 'page', 500)->{out});

for ([ qw(w3m -dump -cols 100 page.html) ], [ qw(asy -noV -u count=5000), "$root/bench/programs/hulls.asy" ]) {
    my %environment = (HOME => $scratch, LC_ALL => 'C.UTF-8');
    my $boehm = finish(start(\%environment, @$_));
    ok $boehm->{status} == 0 && length $boehm->{out}, "$_->[0] works on Boehm's collector" or diag $boehm->{err};
    my $ours = under({ %environment, LD_PRELOAD => undef, LD_LIBRARY_PATH => "$build/rtgc", RTGC_STRESS => 1 }, @$_);
    is_deeply [ @$ours{qw(status err)} ], [ 0, $boehm->{err} ], 'and on ours';
    ok $ours->{out} eq $boehm->{out}, 'it prints the same';
    collected($ours, $_->[0]);
    cmp_ok $ours->{stats}{reclaimed_bytes}, '>', 1 << 20, 'memory was reclaimed';
}

done_testing;
