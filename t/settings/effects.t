# What each setting does to a leaky program that knows nothing of rtgc.
use v5.36;
use Rtgc;
use Test::More;

delete @ENV{qw(RTGC_STRESS RTGC_VERIFY)};

sub leaky($environment, $mib = 256) {
    my $result = under($environment, fixture('leaky'), $mib);
    like $result->{out}, qr/the cache is intact/, join(' ', 'live data is intact', %$environment);
    ($result->{resident}) = $result->{out} =~ /(\d+) MiB\n[^\n]*\n\z/;
    $result;
}

my $result = leaky({}, 768);
is $result->{err}, '', 'the library is silent by default';
cmp_ok $result->{resident}, '<', 384, 'and reclaims';

$result = leaky({ RTGC_LEAKS => 'keep' });
cmp_ok $result->{resident}, '>=', 256, 'RTGC_LEAKS=keep keeps leaks';
is $result->{stats}{reclaimed_bytes}, 0, 'and counts none as reclaimed';

$result = leaky({ RTGC_LOG => 1 });
my @lines = split /\n/, $result->{err};
is scalar(grep { !/^rtgc/ } @lines), 0, 'each line of the log names the library';
my $cycles = grep { /cycle \d+/ } @lines;
ok $cycles >= 2 && abs($cycles - $result->{stats}{cycles}) <= 1, "RTGC_LOG prints a line for each cycle ($cycles)"
    or diag $result->{err};

$result = leaky({ RTGC_VERIFY => 1 });
ok $result->{stats}{cycles} >= 2 && $result->{stats}{verified_cycles} >= $result->{stats}{cycles},
    'RTGC_VERIFY checks every cycle';

cmp_ok under({ RTGC_STRESS => 1 }, qw(sleep 0.5))->{stats}{cycles}, '>=', 2,
    'RTGC_STRESS runs cycles in a program that hardly allocates';
is under({}, qw(sleep 0.1))->{stats}{cycles}, 0, 'which gets none without it';

$result = leaky({ RTGC_PAUSE => '10s' });
is $result->{stats}{pause_retries}, 0, 'a large RTGC_PAUSE is never overrun';
$result = leaky({ RTGC_PAUSE => '1us' }, 768);
cmp_ok $result->{resident}, '<', 384, 'cycles still end with an RTGC_PAUSE that cannot be met';
if ($result->{stats}{backend} eq 'uffd') {
    cmp_ok $result->{stats}{pause_retries}, '>', 0, 'the statistics count the pauses that overran';
}

done_testing;
