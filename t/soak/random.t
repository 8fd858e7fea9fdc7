# Rounds of t/soak/workload.c for T_SOAK_SECONDS. Each round's seed also picks its settings.
use v5.36;
use Rtgc;
use Test::More;

my $seed = $ENV{T_SEED} // 1;
my $end = time + ($ENV{T_SOAK_SECONDS} // 10);
do {
    my %settings = (
        T_SEED => $seed,
        RTGC_STRESS => 1,
        RTGC_BACKEND => $ENV{RTGC_BACKEND} // qw(uffd fork uffd stop uffd)[ $seed % 5 ],
        # Verifying holds the threads for long, which hides some races, so a third of the rounds go without.
        RTGC_VERIFY => $seed % 3 ? 1 : 0,
        RTGC_FREE => $ENV{RTGC_FREE} // ($seed % 7 < 2 ? 'safe' : 'now'),
        RTGC_PAUSE => qw(1ms 50us 200us 5ms)[ $seed % 4 ],
    );
    my $result = finish(start(\%settings, qw(timeout --signal KILL 120), "$build/t/soak/workload.t", 3000));
    my @summary = $result->{out} =~ /^ok \d - (.*)/mg;
    ok $result->{status} == 0 && @summary == 3, "seed $seed on $settings{RTGC_BACKEND}: @{[ join '; ', @summary ]}"
        or diag "wait status $result->{status}\n$result->{out}$result->{err}",
        "replay: ./dev soak --seed $seed --time 0 --backend $settings{RTGC_BACKEND} random";
    $seed++;
} while (time < $end);

done_testing;
