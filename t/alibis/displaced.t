# Live data survives behind pointers that lie outside their blocks.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

alibis_are_found before => qr/constant distance/, far => qr/constant distance/, 'own-size' => qr/length before/;

done_testing;
