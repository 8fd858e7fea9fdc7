# An alibi is found where only the heads of a few long lists are in disguise, and the rest are plain pointers.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives "$_, heads of long lists", { T_LIST => 500 + int rand 1000 }, $_, 'none' for qw(word block-scaled base global-base low-half before own-size);

# With this seed the records have 2048 bytes, so a link to the next cell is also the end of the block that holds it.
my $result = by_default({ T_LIST => 1018 }, fixture('hider'), 'base', 'none', 91, 320, 5);
like $result->{out}, qr/of 2048 bytes,.*^lost 0 of/ms, 'in snug cells, a link to the neighbour makes no head of it';
like verdict_on($result, qr/allocate_leak/), qr/^convicted/, 'and the leak beside them is convicted';

done_testing;
