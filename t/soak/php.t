# PHP, which opens its extensions with RTLD_DEEPBIND, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

same_rounds_beside_leak('PHP', [], 'php', "$root/t/fixtures/rounds/work.php");

done_testing;
