# A program runs under gdb with no special settings, and its leaks are reclaimed there too.
use v5.36;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

my @commands = (
    'set startup-with-shell off', "set environment LD_PRELOAD $library",
    "set environment RTGC_STATS $scratch/gdb.json", 'break puts', 'run', 'backtrace', 'continue',
);
my $result = run(qw(gdb -nx -batch -iex), 'set debuginfod enabled off', (map { (-ex => $_) } @commands),
    '--args', fixture('leaky'), 768);
unlike $result->{out}, qr/received signal/, 'gdb stops for no signal of ours';
like $result->{out}, qr/^#\d+ .*\bmain \(/m, 'a breakpoint and a backtrace work';
like $result->{out}, qr/the cache is intact.*exited normally/s, 'the program ends normally' or diag $result->{err};
cmp_ok $_, '<', 384, "resident $_ MiB" for $result->{out} =~ /resident +(\d+)/g;
cmp_ok decode_json(slurp("$scratch/gdb.json"))->{reclaimed_bytes}, '>', 384 << 20, 'the leak is reclaimed';

done_testing;
