# Live data survives behind addresses that have been changed, or turned into numbers.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

# An address near another block's may be explained in more than one way.
alibis_are_found(
    (map { $_ => qr/shifted|low bits/ } qw(right left tagged low-half)),
    complement => qr/complemented/,
    swapped => qr/swapped/,
    double => qr/floating-point/,
    decimal => qr/ decimal/,
    hex => qr/hexadecimal/,
);

done_testing;
