# A slow leak is tried in fewer and earlier looks than a fast one. The evidence protects hidden data all the same.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my %slowly = (T_SLEEP_PER_MIB => 10_000);
for ([ 'complement', 'none', 32 ], [ 'base', 'none', 32 ], [ 'secret', 'reads', 32 ], [ 'secret', 'none', 6 ]) {
    my ($disguise, $habit, $hidden) = @$_;
    my $result = hide(\%slowly, $disguise, $habit, $hidden, 160);
    like $result->{out}, qr/^lost 0 of/m, "$disguise, habit $habit: nothing of $hidden MiB is lost";
    like verdict_on($result, qr/allocate_record/), qr/^(acquitted|suspected)/, 'its site is not convicted';
    cmp_ok $result->{stats}{reclaimed_bytes}, '>', 32 * $MIB, 'the leak beside it is reclaimed';
}

done_testing;
