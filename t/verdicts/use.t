# Data behind a secret key survives, however much there is, if the program uses it.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

survives 'read', {}, 'secret', 'reads', 128, qr/^acquitted: .*goes on using/;
survives 'written', {}, 'secret', 'writes', 128, qr/^acquitted: .*(wrote|goes on using)/;
my $result = survives 'resized', {}, 'secret', 'resizes', 128, qr/^acquitted: .*resized/;
cmp_ok $result->{stats}{hidden_pointers}, '>', 0, 'resized: which is counted';
is $result->{stats}{stopped_reason} . $result->{err}, '', 'resized: and stops nothing';
survives 'read, with safe free', { RTGC_FREE => 'safe' }, 'secret', 'reads', 128, qr/^acquitted: .*goes on using/;

$result = hide({ RTGC_VERIFY => 1 }, 'secret', 'reads', 64, 160);
like $result->{out}, qr/^lost 0 of/m, 'read, beside the verifier: nothing is lost';
cmp_ok $result->{stats}{reclaimed_bytes}, '>', 0, 'while the leak beside it is reclaimed';
SKIP: {
    skip 'only root may lock this much memory', 8 if $>;
    for my $how (qw(at-once on-fault)) {
        $result = survives "read, in memory locked $how", { T_LOCKED => $how }, 'secret', 'reads', 64, qr/^acquitted: .*goes on using/;
        like $result->{out}, qr/^# unlocked 0 KiB/m, 'all of which stays locked';
    }
}

done_testing;
