# Debian's binaries print on our libgc.so.1 what they print on Boehm's, while cycles run back to back.
use v5.36;
use Rtgc;
use Test::More;

spew("$scratch/page.html", run('perl', "$root/bench/programs/generate.pl", 'page', 500)->{out});

spew("$scratch/hulls.asy", "purge();\n" . slurp("$root/bench/programs/hulls.asy") . "purge();\n");

# However slowly the collector's thread gets to run, the limit and the calls of purge make sure of some cycles.
for ([ qw(env GC_MAXIMUM_HEAP_SIZE=18M w3m -dump -cols 100 page.html) ], [qw(asy -noV -u count=5000 hulls.asy)]) {
    my %environment = (HOME => $scratch, LC_ALL => 'C.UTF-8');
    my ($name) = grep { !/^env|=/ } @$_;
    my $boehm = finish(start(\%environment, @$_));
    ok $boehm->{status} == 0 && length $boehm->{out}, "$name works on Boehm's collector" or diag $boehm->{err};
    my $ours = under({ %environment, LD_PRELOAD => undef, LD_LIBRARY_PATH => "$build/rtgc", RTGC_STRESS => 1 }, @$_);
    is_deeply [ @$ours{qw(status err)} ], [ 0, $boehm->{err} ], 'and on ours';
    ok $ours->{out} eq $boehm->{out}, 'it prints the same';
    collected($ours, $name);
    cmp_ok $ours->{stats}{reclaimed_bytes}, '>', 1 << 20, 'memory was reclaimed';
}

done_testing;
