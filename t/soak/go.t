# Go with cgo, which makes its own system calls, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

must_run(qw(env CGO_ENABLED=1 GOPROXY=off GOTOOLCHAIN=local), "GOCACHE=$scratch/cache", qw(go build -o work),
    "$root/t/fixtures/rounds/work.go");
same_rounds_beside_leak('Go', [], './work');

done_testing;
