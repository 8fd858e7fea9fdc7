# Guile and ECL, which mark through code of their own, print on our libgc.so.1 what they print on Boehm's.
use v5.36;
use Libgc;
use Rtgc;
use Test::More;

my $settings = [ {}, { RTGC_STRESS => 1 } ];
same_as_on_boehm('Guile', $settings, 'guile-3.0', "$root/t/fixtures/runtimes/work.scm");
same_as_on_boehm('ECL', $settings, qw(ecl --norc --shell), "$root/t/fixtures/runtimes/work.lisp");

done_testing;
