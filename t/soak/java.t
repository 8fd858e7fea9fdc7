# A JVM, which takes signals and protects pages for its own ends, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

same_rounds_beside_leak('Java', [], qw(java -Xmx96m -XX:-UsePerfData), "$root/t/fixtures/rounds/Work.java");

done_testing;
