# The reports agree with what valgrind finds definitely or indirectly lost in the same programs.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

# The loader keeps a count of the processor cycles that it spent on relocations. That is some tens of millions, as are the
# addresses of valgrind's usual heap, so it can pass for a pointer into a large block. The heap is put at 8 GiB instead.
sub by_valgrind(@command) {
    my $result = run(qw(valgrind -q --leak-check=full --undef-value-errors=no --keep-debuginfo=yes),
        '--aspace-minaddr=0x200000000', '--show-leak-kinds=definite,indirect', @command);
    is $result->{status}, 0, "valgrind runs $command[1]" or diag $result->{err};
    my @sites;
    for (split /\n/, $result->{err}) {
        s/(?<=\d),(?=\d)//g;
        if (/ (\d+) (?:\((\d+) direct.*\) )?bytes in (\d+) blocks are/) {
            push @sites, { bytes => $2 // $1, blocks => $3 };
        } elsif (@sites && /(?:at|by) 0x\w+: (\S+)/) {
            push @{ $sites[-1]{frames} }, { function => $1 };
        }
    }
    by_function(@sites);
}

for (['kinds'], ['tidy'], ['threads'], [qw(exit 0)], [ 'plugin', fixture('libleaky.so') ]) {
    my $ours = reported({ RTGC_LEAK_SAMPLE => 'all' }, $leaker, @$_);
    is_deeply by_function(sites($ours->{err})), by_valgrind($leaker, @$_), 'the same bytes and blocks at each site';
}

done_testing;
