# Ruby, with threads, fibers and forks, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

same_rounds_beside_leak('Ruby', [], 'ruby', "$root/t/fixtures/rounds/work.rb");

done_testing;
