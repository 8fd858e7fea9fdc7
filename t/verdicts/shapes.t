# By default, leaks of every shape are bounded.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

for my $name (qw(small mixed large huge aligned threads forked queue between-live headers rare)) {
    my $result = shape({}, $name, 768);
    like $result->{out}, qr/^intact/, "$name: live data is intact";
    cmp_ok peak_of($result), '<', 384, "$name: 768 MiB leaked flat out fit in 384";
}

my $result = shape({}, 'refilled', 400);
like $result->{out}, qr/^intact/, 'a cache whose entries leak as they are replaced is intact';
is $result->{stats}{convicted_sites}, 2, 'the site that first filled it is convicted too';

# Unchecked, the first entries would come to hold a quarter of it.
$result = shape({}, 'dangling', 640);
like $result->{out}, qr/^intact/, 'a table whose leaked entries have dangling pointers is intact';
cmp_ok $result->{stats}{kept_bytes}, '<', 72 * $MIB, 'and the garbage that stays does not come to hold ever more';

done_testing;
