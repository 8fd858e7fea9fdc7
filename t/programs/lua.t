# lua5.4 prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

same_under_stress('lua5.4', 'lua5.4', "$root/t/fixtures/work.lua", 25);

done_testing;
