# spin proves each protocol of precise mode, and finds the fault when one of its steps is taken out.
use strict;
use warnings;
use Cwd 'abs_path';
use File::Basename 'dirname';
use File::Temp 'tempdir';
use Test::More;

my $models = dirname(abs_path($0));
my %faults = (
    'on-the-fly'     => [qw(WITHOUT_BARRIER WITHOUT_LAST_HANDSHAKE WITHOUT_VETO)],
    'return-barrier' => [qw(WITHOUT_BARRIER WITHOUT_CAS)],
    'tagged-slots'   => [qw(WITHOUT_TAG_TEST WITHOUT_CAS)],
    'ephemerons'     => [qw(WITHOUT_WAKING WITHOUT_REVIVAL)],
    'fibers'         => [qw(WITHOUT_BARRIER WITHOUT_SCAN_ON_ARRIVAL)],
    'coco'           => [qw(WITHOUT_HANDSHAKE WITHOUT_TAINT WITHOUT_WIDE_CAS WITHOUT_RECHECK WITHOUT_ADDRESS_IN_STATUS CLAIM_NOTHING_MOVES)],
    'field-pin'      => [qw(WITHOUT_HANDSHAKE WITHOUT_HAZARDS WITHOUT_IMPEDING WITHOUT_RECHECK WITHOUT_ADDRESS_IN_STATUS CLAIM_NOTHING_MOVES)],
);

sub search {
    my ($model, $define) = @_;
    my $folder = tempdir(CLEANUP => 1);
    system('cp', glob("\Q$models\E/*.inc"), "$models/$model.pml", $folder) == 0 or die "cannot copy $model";
    return scalar qx{cd \Q$folder\E && spin -D$define -a $model.pml 2>&1 && cc -w -DSAFETY -o pan pan.c 2>&1 && ./pan -w22 2>&1};
}

for my $model (sort keys %faults) {
    my $report = search($model, 'AS_BUILT');
    ok($report =~ /errors: 0\b/ && $report !~ /not completed|too small/, "$model holds in every state") or diag($report);
    like(search($model, $_), qr/assertion violated/, "$model fails with $_") for @{ $faults{$model} };
}
done_testing();
