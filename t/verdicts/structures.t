# An alibi is found also where only the heads of plain lists are in disguise, and where the table that holds the data
# never stays in one place. T_SEED picks amounts, sizes and shapes.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $seed = $ENV{T_SEED} // 1;
note "T_SEED=$seed";
srand $seed;

sub survives($name, $environment, $disguise, $habit) {
    my $hidden = 64 + int rand 32;
    my $result = by_default($environment, fixture('hider'), $disguise, $habit, $hidden, 320, $seed);
    like $result->{out}, qr/^lost 0 of/m, "$name: nothing of $hidden MiB is lost";
    cmp_ok peak_of($result), '<', 1.4 * $hidden + 200, "$name: the leak beside it is bounded";
}

for my $disguise (qw(word block-scaled base global-base low-half before)) {
    survives "$disguise, heads of lists of $_", { T_LIST => $_ }, $disguise, 'none' for 5 + int rand 20, 500 + int rand 1000;
}
survives "$_, in a table that is copied all the time", {}, $_, 'moves' for qw(complement base word hex);

done_testing;
