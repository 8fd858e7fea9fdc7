# Real programs print the same while they are reported on, and those that valgrind finds tidy get no report.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

my $threads_and_forks = <<'END';
import os, threading
def work():
    for i in range(3000): bytearray(600 + i)
threads = [threading.Thread(target=work) for _ in range(3)]
for thread in threads: thread.start()
for _ in range(10):
    child = os.fork()
    if not child:
        work()
        os._exit(0)
    print(os.waitpid(child, 0)[1])
END

for ([ 'lua5.4', "$root/t/fixtures/work.lua", 5 ],
    [ 'sqlite3', ':memory:', 'select sum(value) from generate_series(1, 1000)' ],
    [ '/usr/bin/python3', '-Wignore', '-c', $threads_and_forks ])
{
    my $result = reported({ RTGC_LEAK_SAMPLE => '1K', RTGC_LEAK_EXIT_CODE => 1 }, @$_);
    is_deeply [ @$result{qw(status out err)} ], [ 0, run(@$_)->{out}, '' ], "$_->[0] runs as usual, with no leak";
    cmp_ok $result->{stats}{cycles}, '>', 0, 'and was checked';
}

done_testing;
