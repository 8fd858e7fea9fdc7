# What only hidden blocks point to survives, and a verdict covers no more than it was passed on.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

for my $name (qw(under-header disguised-head secret-stacks two-way-lists large-offsets)) {
    my $result = shape({}, $name, 512);
    like $result->{out}, qr/^intact/, "$name: 128 MiB of hidden data survive";
    is $result->{stats}{convicted_sites}, 1, "$name: only the leak is convicted" if $name eq 'secret-stacks';
    cmp_ok peak_of($result), '<', 384, "$name: the leak beside them is bounded";
}

my $result = shape({}, 'late-pointers', 512);
like $result->{out}, qr/^intact/, "what a suspect's witnesses have come to point to survives";
cmp_ok peak_of($result), '<', 256, 'while the rest of its site is reclaimed';

$result = shape({}, 'spared-pairs', 320);
like $result->{out}, qr/^intact/, 'so does what spared blocks point to';
cmp_ok peak_of($result), '<', 256, 'while the rest of its site is reclaimed';

$result = shape({}, 'reads-after-free', 16);
ok $result->{out} =~ /^intact/ && $result->{stats}{witnesses}, 'a witness keeps its bytes as it is freed';

$result = by_default({}, fixture('two-plug-ins'), map { fixture("libframe-$_.so") } qw(small other));
is $result->{out}, "same address, lost 0\n", "a plug-in does not inherit the verdicts of the one that it replaces";
$result = by_default({}, fixture('two-plug-ins'), map { fixture("libframe-$_.so") } qw(small small));
like $result->{out}, qr/^same address, lost [1-9]/, 'but keeps its own when it is loaded again';

$result = shape({}, 'recants', 600);
like $result->{out}, qr/^intact/, "a convicted site's first blocks are spared";
like verdict_on($result, qr/filled/), qr/^acquitted: .*freed/, 'freeing one acquits it after all';
like $result->{err}, qr/\Artgc: .*data may have been lost\n\z/, 'with a warning';
ok $result->{stats}{reclaimed_bytes} > 64 * $MIB && $result->{stats}{reclaimed_bytes} < 320 * $MIB,
    'and nothing more of it is reclaimed';

done_testing;
