# Roots are found and threads are stopped under systemd's @system-service filter, without @privileged and @resources.
use v5.36;
use Confined;
use Rtgc;
use Test::More;

for (
    [qw(signals/unseen-waits for-ever)], [qw(signals/unseen-transfers transfers)], [qw(signals/spinners many-spinners)],
    map { [$_] } qw(roots/mappings roots/stacks kernel/epoll-data scanner/sparse-memory precise/graph)
) {
    my ($test, @case) = @$_;
    my $result = confined(\@hardened, [], "$build/t/$test.t", @case);
    is $result->{status}, 0, "@$_ passes in a hardened service" or diag $result->{out}, $result->{err};
}

done_testing;
