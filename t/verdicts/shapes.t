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

# With no pins, 45 MiB stay.
$result = shape({}, 'dangling', 768);
like $result->{out}, qr/^intact/, 'a ring whose leaked nodes have dangling pointers is intact';
cmp_ok $result->{stats}{kept_bytes}, '<', 36 * $MIB, 'and the garbage that stays does not come to hold ever more';

# About 6 MiB stay, or 15 during a retrial. Going by the bytes that are read, 30 or more would.
$result = shape({}, 'sparse-queue', 4096);
like $result->{out}, qr/^intact/, 'a queue of large, barely touched nodes is intact';
cmp_ok $result->{stats}{reclaimed_bytes}, '>', 2048 * $MIB, 'its leaked nodes are reclaimed';
cmp_ok $result->{stats}{kept_bytes}, '<', 24 * $MIB, 'and the spared ones protect others by their whole size';

done_testing;
