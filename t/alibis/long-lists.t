# An alibi is found where only the heads of a few long lists are in disguise, and the rest are plain pointers.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives "$_, heads of long lists", { T_LIST => 500 + int rand 1000 }, $_, 'none' for qw(word block-scaled base global-base low-half before own-size);

done_testing;
