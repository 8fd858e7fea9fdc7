# CPython's own tests give the same results under RTGC_STRESS as without the library.
use v5.36;
use Rtgc;
use Test::More;

# Runs a module's tests and writes each one's outcome to a file.
my $runner = spew("$scratch/runner.py", <<'END');
import sys, unittest
from test import support

support.use_resources = []
support.verbose = 0

class Result(unittest.TextTestResult):
    def startTest(self, test):
        super().startTest(test)
        started.append(test.id())

started = []
suite = unittest.defaultTestLoader.loadTestsFromName("test." + sys.argv[1])
result = unittest.TextTestRunner(resultclass=Result).run(suite)
outcomes = dict.fromkeys(started, "passed")
for kind in "errors", "failures", "skipped":
    outcomes.update((test.id(), kind) for test, _ in getattr(result, kind))
with open(sys.argv[2], "w") as file:
    file.writelines(f"{outcome} {name}\n" for name, outcome in outcomes.items())
END

for my $module (map { "test_$_" } @ARGV ? @ARGV : qw(threading signal subprocess os select mmap ctypes)) {
    my @command = (qw(timeout --signal KILL 900 /usr/bin/python3), $runner, $module);
    run(@command, "$scratch/plain");
    my $stressed = under({ RTGC_STRESS => 1 }, @command, "$scratch/stressed");
    my ($plain, $ours) = map { +{ map { reverse split ' ', $_, 2 } split /\n/, slurp("$scratch/$_") } } qw(plain stressed);
    unlink "$scratch/plain", "$scratch/stressed";
    my $passed = grep { $_ eq 'passed' } values %$plain;
    cmp_ok $passed, '>', 0, "$module: $passed tests pass without the library";
    is_deeply $ours, $plain, "$module: the same results under RTGC_STRESS" or diag $stressed->{err};
    collected($stressed, $module);
}

done_testing;
