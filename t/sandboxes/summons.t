# Threads that spin, or block in calls that no shim sees, come to no harm under a filter that kills.
use v5.36;
use Confined;
use Rtgc;
use Test::More;

my $spinners = "$build/t/signals/spinners.t";

# This case takes every call that is vetted ahead. glibc itself would be killed for rseq.
for my $fatal (@vetted_ahead) {
    my @allowed = grep { $_ ne $fatal } @all_calls;
    my $result = confined(\@allowed, ['GLIBC_TUNABLES=glibc.pthread.rseq=0'], $spinners, 'sandboxed');
    is $result->{status}, 0, "threads are stopped, or left alone, under a filter that kills for $fatal"
        or diag $result->{out}, $result->{err};
}

done_testing;
