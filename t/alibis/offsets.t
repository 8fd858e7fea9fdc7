# Live data that is held by offsets survives, though it is large, grows and is not touched. T_SEED picks amounts, sizes
# and shapes.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

alibis_are_found map { $_ => qr/offsets/ } qw(word word-scaled block block-scaled base base-scaled global-base);

done_testing;
