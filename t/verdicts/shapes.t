# By default, leaks of every shape are bounded, and what only hidden blocks point to survives.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

sub shape($environment, $name, $mebibytes) { by_default($environment, fixture('leak-shapes'), $name, $mebibytes) }

for my $name (qw(small mixed large huge aligned threads forked queue between-live headers rare)) {
    my $result = shape({}, $name, 768);
    like $result->{out}, qr/^intact/, "$name: live data is intact";
    cmp_ok peak_of($result), '<', 384, "$name: 768 MiB leaked flat out fit in 384";
}

for my $name (qw(under-header disguised-head secret-stacks two-way-lists large-offsets)) {
    my $result = shape({}, $name, 512);
    like $result->{out}, qr/^intact/, "$name: 128 MiB of hidden data survive";
    cmp_ok peak_of($result), '<', 384, "$name: the leak beside them is bounded";
}

my $result = shape({}, 'many-sites', 1200);
is $result->{stats}{convicted_sites}, 125, 'more sites than can be tried at once are all convicted';
cmp_ok peak_of($result), '<', 125 * 4 + 200, 'soon after each has the least amount';

$result = by_default({}, fixture('two-plug-ins'), map { fixture("libframe-$_.so") } qw(small other));
is $result->{out}, "same address, lost 0\n", "a plug-in does not inherit the verdicts of the one that it replaces";
$result = by_default({}, fixture('two-plug-ins'), map { fixture("libframe-$_.so") } qw(small small));
like $result->{out}, qr/^same address, lost [1-9]/, 'but keeps its own when it is loaded again';

$result = shape({}, 'refilled', 400);
like $result->{out}, qr/^intact/, 'a cache whose entries leak as they are replaced is intact';
is $result->{stats}{convicted_sites}, 2, 'the site that first filled it is convicted too';

$result = shape({}, 'recants', 600);
like $result->{out}, qr/^intact/, "a convicted site's first blocks are spared";
like verdict_on($result, qr/filled/), qr/^acquitted: .*freed/, 'freeing one acquits it after all';
like $result->{err}, qr/\Artgc: .*data may have been lost\n\z/, 'with a warning';
ok $result->{stats}{reclaimed_bytes} > 64 * $MIB && $result->{stats}{reclaimed_bytes} < 320 * $MIB,
    'and nothing more of it is reclaimed';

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
