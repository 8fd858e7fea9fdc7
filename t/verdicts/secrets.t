# Data behind a secret key has no alibi. It survives if there is little of it, or if it has stopped growing.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives 'small', {}, 'secret', 'none', 3, qr/^suspected: .*small/;
survives 'small, where no garbage is put up with', { RTGC_HEAP_MAX => '160M' }, 'secret', 'none', 3, qr/^suspected: .*small/;
survives 'no burden', {}, 'secret', 'none', 8, qr/^suspected/;
survives 'no longer growing', {}, 'secret', 'comes-first', 28, qr/^suspected: .*growing/;

# This is the documented limit. It also shows that the cases above could have failed.
like hide({}, 'secret', 'none', 128, 320)->{out}, qr/^lost [1-9]/m, 'large, growing and untouched, it looks like a leak';
like hide({ RTGC_LEAKS => 'reclaim' }, 'secret', 'none', 3, 320)->{out}, qr/^lost [1-9]/m, 'RTGC_LEAKS=reclaim asks for no evidence';
like hide({ RTGC_STRESS => 1 }, 'secret', 'none', 3, 32)->{out}, qr/^lost [1-9]/m, 'nor does RTGC_STRESS by itself';

done_testing;
