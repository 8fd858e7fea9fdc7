# Leaks are convicted in time when there are very many sites, under a heap limit, and under stress.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $result = shape({}, 'many-sites', 1200);
is $result->{stats}{convicted_sites}, 125, 'more sites than can be tried at once are all convicted';
cmp_ok peak_of($result), '<', 125 * 4 + 200, 'soon after each has the least amount';

for my $limit (32, 64) {
    $result = by_default({ RTGC_HEAP_MAX => "${limit}M" }, fixture('leaky'), 256);
    ok $result->{out} =~ /intact/ && $result->{stats}{peak_heap_bytes} <= $limit * $MIB,
        "a leak is convicted before it meets RTGC_HEAP_MAX=${limit}M" or diag $result->{out};
}
$result = shape({ RTGC_HEAP_MAX => '64M' }, 'megabytes', 512);
like $result->{out}, qr/^intact/, 'and so is a leak of large blocks, which delays hardly slow';

# The leak must be larger than what a trial may let it grow to.
for my $extra ([], [ RTGC_VERIFY => 1 ], [ RTGC_FREE => 'safe' ]) {
    $result = shape({ RTGC_STRESS => 1, RTGC_LEAKS => 'auto', @$extra }, 'queue', 512);
    ok $result->{out} =~ /^intact/ && $result->{stats}{convicted_sites} && $result->{stats}{reclaimed_bytes},
        "RTGC_STRESS with RTGC_LEAKS=auto convicts a leak @$extra" or diag $result->{out}, $result->{err};
}

done_testing;
