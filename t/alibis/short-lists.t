# An alibi is found where only the heads of many short lists are in disguise, and the rest are plain pointers.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives "$_, heads of short lists", { T_LIST => 5 + int rand 20 }, $_, 'none' for qw(word block-scaled base global-base low-half before far own-size);

done_testing;
