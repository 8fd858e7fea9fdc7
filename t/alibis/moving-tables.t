# An alibi is found where the table that holds the data never stays in one place.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives "$_, in a table that is copied all the time", {}, $_, 'moves' for qw(complement base word hex);

done_testing;
