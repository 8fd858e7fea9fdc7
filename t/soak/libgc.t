# The language runtimes that Debian builds on Boehm's collector print the same on ours, whatever its settings.
use v5.36;
use Libgc;
use Rtgc;
use Test::More;

my $settings = [ {}, { RTGC_STRESS => 1 }, { RTGC_STRESS => 1, RTGC_VERIFY => 1 }, { RTGC_FREE => 'safe' } ];
my $forest = "$root/bench/programs/forest";

same_as_on_boehm('Guile', $settings, 'guile-3.0', "$root/t/fixtures/runtimes/work.scm");
same_as_on_boehm("Guile's compiler", $settings, 'guile-3.0', '-c', <<'END');
(use-modules (system base compile) (rnrs bytevectors) (ice-9 binary-ports))
(compile-file (%search-load-path "ice-9/pretty-print.scm") #:output-file "compiled.go")
(load-compiled "compiled.go")
((@ (ice-9 pretty-print) pretty-print) (call-with-input-file (%search-load-path "ice-9/q.scm") read))
END
same_as_on_boehm('ECL', $settings, qw(ecl --norc --shell), "$root/t/fixtures/runtimes/work.lisp");
same_as_on_boehm("ECL's forest", $settings, qw(ecl --norc --shell), "$forest.lisp", 1000, 2000);

# Only the evaluator, with no store, daemon or network. Left alone it would ask for a heap that it never fills.
same_as_on_boehm('nix', $settings, qw(env GC_INITIAL_HEAP_SIZE=1M nix-instantiate --eval --readonly-mode),
    qw(--store dummy:// --option substituters), '', qw(--arg slots 500 --arg steps 1500), "$forest.nix");

run('nekoc', spew("$scratch/forest.neko", slurp("$forest.neko")));
same_as_on_boehm('neko', $settings, qw(neko forest.n 1000 3000));
same_as_on_boehm('poke', $settings, qw(poke -L), "$forest.pk", 200, 600);

done_testing;
