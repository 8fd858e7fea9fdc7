# Sampling by bytes estimates each site without bias, and the count of blocks stays exact.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

my %truth = (lose_small => [ 48_000_000, 2_000_000 ], lose_medium => [ 80_000_000, 40_000 ]);

# The tolerances are over four standard deviations.
for ([ undef, 0.45 ], [ '4K', 0.04 ]) {
    my ($rate, $tolerance) = @$_;
    my $result = reported({ RTGC_LEAK_SAMPLE => $rate }, $leaker, 'many');
    my $found = by_function(sites($result->{err}));
    is_deeply [ sort keys %$found ], [ sort keys %truth ], 'both sites are found at ' . ($rate // 'the default rate');
    for my $name (sort keys %truth) {
        cmp_ok abs($found->{$name}[$_] / $truth{$name}[$_] - 1), '<', $tolerance, "$name: " . qw(bytes blocks) [$_]
            for 0, 1;
    }
    ok !grep({ !$_->{about} } sites($result->{err})), 'estimates are marked as such';
    is $result->{stats}{leaked_blocks}, 2_040_000, 'the total of blocks is exact';
    is $result->{stats}{reclaimed_bytes}, 0, 'nothing was freed';
}

my $result = reported({ RTGC_LEAK_SAMPLE => '1T', RTGC_LEAK_EXIT_CODE => 9 }, $leaker, qw(exit 0));
is $result->{status} >> 8, 9, 'a leak that is not in the sample still fails the run';

$result = reported({ RTGC_LEAK_SAMPLE => 'all' }, $leaker, qw(many 20000));
is_deeply by_function(sites($result->{err})), { lose_small => [ 480_000, 20_000 ], lose_medium => [ 800_000, 400 ] },
    'with every allocation recorded the figures are exact';

done_testing;
