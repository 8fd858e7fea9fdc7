# Data behind a secret key has no alibi. It survives by its amount, or because the program uses it.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $seed = $ENV{T_SEED} // 1;
note "T_SEED=$seed";

sub hide($environment, $habit, $hidden, $leaked) {
    by_default($environment, fixture('hider'), 'secret', $habit, $hidden, $leaked, $seed);
}

sub survives($name, $environment, $habit, $hidden, $verdict) {
    my $result = hide($environment, $habit, $hidden, 320);
    like $result->{out}, qr/^lost 0 of/m, "$name: nothing is lost";
    like verdict_on($result, qr/allocate_record/), $verdict, "$name: for that reason";
    cmp_ok peak_of($result), '<', 1.4 * $hidden + 200, "$name: the leak beside it is bounded";
    $result;
}

survives 'small', {}, 'none', 3, qr/^suspected: .*small/;
survives 'small, where no garbage is put up with', { RTGC_HEAP_MAX => '160M' }, 'none', 3, qr/^suspected: .*small/;
survives 'no burden', {}, 'none', 10, qr/^suspected/;
survives 'no longer growing', {}, 'comes-first', 28, qr/^suspected: .*growing/;
survives 'read', {}, 'reads', 128, qr/^acquitted: .*goes on using/;
survives 'written', {}, 'writes', 128, qr/^acquitted: .*(wrote|goes on using)/;
my $result = survives 'resized', {}, 'resizes', 128, qr/^acquitted: .*resized/;
cmp_ok $result->{stats}{hidden_pointers}, '>', 0, 'resized: which is counted';
is $result->{stats}{stopped_reason} . $result->{err}, '', 'resized: and stops nothing';
survives 'read, with safe free', { RTGC_FREE => 'safe' }, 'reads', 128, qr/^acquitted: .*goes on using/;

$result = hide({ RTGC_VERIFY => 1 }, 'reads', 64, 160);
like $result->{out}, qr/^lost 0 of/m, 'read, beside the verifier: nothing is lost';
cmp_ok $result->{stats}{reclaimed_bytes}, '>', 0, 'while the leak beside it is reclaimed';
SKIP: {
    skip 'only root may lock this much memory', 8 if $>;
    for my $how (qw(at-once on-fault)) {
        $result = survives "read, in memory locked $how", { T_LOCKED => $how }, 'reads', 64, qr/^acquitted: .*goes on using/;
        like $result->{out}, qr/^# unlocked 0 KiB/m, 'all of which stays locked';
    }
}

# This is the documented limit. It also shows that the cases above could have failed.
like hide({}, 'none', 128, 320)->{out}, qr/^lost [1-9]/m, 'large, growing and untouched, it looks like a leak';
like hide({ RTGC_LEAKS => 'reclaim' }, 'none', 3, 320)->{out}, qr/^lost [1-9]/m, 'RTGC_LEAKS=reclaim asks for no evidence';
like hide({ RTGC_STRESS => 1 }, 'none', 3, 32)->{out}, qr/^lost [1-9]/m, 'nor does RTGC_STRESS by itself';

done_testing;
