# spin proves the thread-state, closing, proof and summons protocols, and finds the fault when a barrier is taken out.
use v5.36;
use Rtgc;
use Test::More;

my %faults = (
    closing => {
        (map { ("WITHOUT_$_" => 'assertion violated marked') }
            qw(WAKE_BARRIER FENCE HANDLER_BARRIER CENSUS RESCAN BREAK_CHECK)),
        (map { ("WITHOUT_$_" => 'assertion violated .*in_call') } qw(MASK CAS)),
        WITHOUT_DEADLINE => 'invalid end state',
        CLAIM_NO_CYCLE_CLOSES => 'assertion violated 0',
    },
    proof => {
        map { ($_ => 'assertion violated') } 'CLAIM_NOTHING_IS_FREED',
            map { "WITHOUT_$_" } qw(FIRST_PASS ARMING_FIRST TRACING LAST_ROUND NEW_LIFE FLAG_FIRST)
    },
    summons => {
        WITHOUT_PROOF => 'assertion violated \(seen==made',
        (map { ("WITHOUT_$_" => 'assertion violated .*cut_short') } qw(TICKS RECHECK)),
        (map { ("WITHOUT_$_" => 'assertion violated .*cancel_pending') } qw(PROD WINDOW)),
    },
);

sub search($model, $define, $options = '') {
    my $result = run(qw(sh -c),
        "spin -D$define -a $model.pml && cc -w -DSAFETY $options -o pan pan.c && ./pan -m500000 -w22");
    $result->{out} . $result->{err};
}

for my $model (sort keys %faults) {
    spew("$scratch/$model.pml", slurp("$root/t/models/$model.pml"));
    my $report = search($model, 'AS_BUILT');
    ok $report =~ /errors: 0\b/ && $report !~ /not completed|too small/, "$model holds in every state" or diag $report;
    like search($model, $_, '-DBFS'), qr/$faults{$model}{$_}/, "it fails with $_" for sort keys %{ $faults{$model} };
}

done_testing;
