# A sampled allocation fits on a small stack, and neither the program nor the collector sees where it goes for room.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

my $calm = "0 handlers ran on another stack\n";

my $result = reported({}, fixture('leak-coroutine'));
is_deeply [ @$result{qw(status out)} ], [ 0, $calm ], 'a coroutine with 4 KiB of stack can allocate';
is_deeply [ map { $_->{function} } @{ (sites($result->{err}))[0]{frames} // [] }[ 0, 1 ] ],
    [qw(lose_on_coroutine small_body)], 'and its leak has its frames';

$result = reported({ RTGC_LEAK_SAMPLE => 'all', RTGC_STRESS => 1, RTGC_VERIFY => 1 }, fixture('leak-coroutine'), 'busy');
is_deeply [ @$result{qw(status out err)} ], [ 0, $calm, '' ], 'signals and cycles find it as usual';

done_testing;
