# spin proves the thread-state and closing protocols, and finds the fault when a barrier is taken out.
use v5.36;
use Rtgc;
use Test::More;

my %faults = (
    (map { ("WITHOUT_$_" => 'assertion violated marked') } qw(WAKE_BARRIER FENCE HANDLER_BARRIER CENSUS RESCAN BREAK_CHECK)),
    (map { ("WITHOUT_$_" => 'assertion violated .*in_call') } qw(MASK CAS)),
    WITHOUT_DEADLINE => 'invalid end state',
    CLAIM_NO_CYCLE_CLOSES => 'assertion violated 0',
);

spew("$scratch/closing.pml", slurp("$root/t/models/closing.pml"));

sub search($define, $options = '') {
    my $result = run(qw(sh -c), "spin -D$define -a closing.pml && cc -w -DSAFETY $options -o pan pan.c && ./pan -m500000 -w22");
    $result->{out} . $result->{err};
}

my $report = search('AS_BUILT');
ok $report =~ /errors: 0\b/ && $report !~ /not completed|too small/, 'the protocols hold in every state' or diag $report;
like search($_, '-DBFS'), qr/$faults{$_}/, "they fail with $_" for sort keys %faults;

done_testing;
