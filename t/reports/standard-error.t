# Our text goes to standard error, and never into a file that merely has its number.
use v5.36;
use POSIX 'SIGABRT';
use Reports;
use Rtgc;
use Test::More;

my %report = (RTGC_LEAKS => 'report');
my @through_pipe = ('bash', '-c', 'set -o pipefail; env "$@" 2>&1 | cat', 'bash', "LD_PRELOAD=$library");

sub with_files($result) {
    $result->{$_} = -e "$scratch/$_" ? slurp("$scratch/$_") : undef for qw(data log);
    unlink map { "$scratch/$_" } qw(data log);
    $result;
}

sub daemon($settings, @steps) { with_files(under($settings, fixture('leak-daemon'), @steps)) }
sub piped(@steps) { with_files(run(@through_pipe, 'RTGC_LEAKS=report', fixture('leak-daemon'), @steps)) }

for my $steps ([qw(fork data leak)], [qw(data setgid leak)], [qw(dup2 data setgid leak)]) {
    my $result = daemon(\%report, @$steps);
    is_deeply [ @$result{qw(status data)} ], [ 0, "DATA\n" ], "@$steps: the data file is untouched";
    is_deeply by_function(sites($result->{err})), { lose_block => [ 100, 1 ] }, 'the first standard error has the report';
    is_deeply [ @{ piped(@$steps) }{qw(status data)} ], [ 0, "DATA\n" ], 'untouched too if that was a pipe';
}
like piped(qw(fork setgid leak))->{out}, qr/#0 lose_block/, 'a pipe that is still in place gets the report';
like piped(qw(fork dup2 leak))->{log}, qr/#0 lose_block/, 'and what was put in its place does otherwise';

is daemon({ %report, RTGC_LOG => 1 }, qw(data setgid leak))->{data}, "DATA\n", "the collector's log spares the data";
is daemon({ RTGC_LOG => 1 }, qw(data sandbox))->{data}, "DATA\n", "so do lines from the program's thread";
is daemon({ %report, RTGC_BACKEND => 'mimalloc' }, 'data')->{data}, "DATA\n", 'the news that no check was made';
is daemon(\%report, qw(data sandbox))->{data}, "DATA\n", 'the same in a sandbox';
is_deeply [ @{ daemon({}, qw(data abort)) }{qw(status data)} ], [ SIGABRT, "DATA\n" ], 'and an abort message';

like daemon({}, $_, 'abort')->{log}, qr/invalid pointer/, "an abort message follows a redirection by $_"
    for qw(dup2 syscall freopen);
like daemon({}, qw(sandbox dup2 abort))->{log}, qr/invalid pointer/, 'also where a look at the file would be fatal';

done_testing;
