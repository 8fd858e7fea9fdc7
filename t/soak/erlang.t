# Erlang, which wraps sigaction and has its own allocators, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

same_rounds_beside_leak('Erlang', [], 'escript', "$root/t/fixtures/rounds/work.erl");

done_testing;
