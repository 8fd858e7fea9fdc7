# RTGC_STATS writes JSON at exit.
use v5.36;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

my $result = under({}, fixture('leaky'), 256);
my $stats = $result->{stats};
ok $stats, '%p in the path is the process id';
like $stats->{backend}, qr/^(uffd|fork|stop)$/, 'the back end is named';
is $stats->{backend}, $ENV{RTGC_BACKEND}, 'and is the one asked for' if ($ENV{RTGC_BACKEND} // 'auto') ne 'auto';
is $stats->{stopped_reason}, '', 'there is no reason to have stopped';
like $stats->{$_}, qr/^[1-9]\d*$/, "$_ is a positive number"
    for qw(cycles reclaimed_bytes reclaimed_blocks live_bytes heap_bytes peak_heap_bytes pauses max_pause_ns
    last_pause_ns total_pause_ns last_cycle_ns total_cycle_ns);
ok $stats->{reclaimed_bytes} > 64 << 20 && $stats->{reclaimed_bytes} < 300 << 20, 'reclaimed_bytes fits the leak';
ok $stats->{last_pause_ns} <= $stats->{max_pause_ns} && $stats->{max_pause_ns} <= $stats->{total_pause_ns},
    'the pause figures agree';
cmp_ok $stats->{heap_bytes}, '<=', $stats->{peak_heap_bytes}, 'the heap figures agree';

spew("$scratch/old.json", 'x' x 100_000);
under({ RTGC_STATS => "$scratch/old.json" }, '/bin/true');
ok eval { decode_json(slurp("$scratch/old.json")) }, 'an existing file is replaced';

under({ RTGC_STATS => 'relative.json' }, $^X, '-e', 'chdir "/"');
ok -s "$scratch/relative.json", 'a relative path is taken from where the program started';

$result = under({}, $^X, '-e', 'fork or exit; wait; exit 3');
is scalar @{ $result->{all_stats} }, 2, 'a forked child writes its own file';
is $result->{status}, 3 << 8, "the exit status is the program's";

for my $path ("$scratch/no/such/folder.json", '/' . 'x' x 9000) {
    $result = under({ RTGC_STATS => $path }, $^X, '-e', 'print "fine"');
    ok $result->{status} == 0 && $result->{out} eq 'fine' && $result->{err} =~ /\Artgc: .*\n\z/,
        'a path that cannot be written gets one line, and harms nothing' or diag $result->{err};
}

done_testing;
