# RTGC_LEAKS=report lists what is unreachable at exit, by site, and frees nothing.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

my %kinds = (
    lose_large         => [ 3000000, 1 ],
    lose_buffers       => [ 10000,   10 ],
    lose_ring          => [ 2400,    50 ],
    lose_grown         => [ 777,     1 ],
    lose_aligned       => [ 512,     1 ],
    lose_in_dead_frame => [ 333,     1 ],
    lose_string        => [ 13,      1 ],
);

sub found(@command) { by_function(sites(reported({}, @command)->{err})) }

my $result = reported({}, $leaker, 'kinds');
my @sites = sites($result->{err});
is_deeply [ @$result{qw(status out)} ], [ 0, "done\n" ], 'the program runs as usual';
is_deeply by_function(@sites), \%kinds, 'every leak is found, in its static function, and nothing else';
is_deeply [ map { $_->{bytes} } @sites ], [ sort { $b <=> $a } map { $_->{bytes} } @sites ], 'largest first';
like $result->{err}, qr/at exit: 3014035 bytes in 65 blocks unreachable/, 'the heading has the totals';
is_deeply [ @{ $result->{stats} }{qw(leaked_bytes leaked_blocks reclaimed_bytes)} ], [ 3014035, 65, 0 ],
    'so have the statistics';

is reported({}, $leaker, 'tidy')->{err}, '', 'a tidy program gets no report';
is_deeply found($leaker, qw(exit 0)), { lose_in_dead_frame => [ 333, 1 ] }, 'the frames of a caller of exit are roots';
is_deeply found($leaker, qw(threads spin)), { lose_in_dead_frame => [ 333, 1 ], lose_in_thread => [ 888, 2 ] },
    'the dead frames of sleeping, running and ended threads hide nothing, and their live ones are roots';
is_deeply found($leaker, 'plugin', fixture('libleaky.so')), { lose_in_plugin => [ 123, 1 ] },
    'a function is named after its library has been closed';

for my $settings ({ RTGC_STRESS => 1, RTGC_VERIFY => 1 }, { RTGC_FREE => 'safe' }) {
    my $other = reported($settings, $leaker, 'kinds');
    is_deeply by_function(sites($other->{err})), \%kinds, 'the same with ' . join ', ', sort keys %$settings;
    is $other->{stats}{reclaimed_bytes}, 0, 'and nothing is reclaimed';
}

run(qw(strip -o), "$scratch/stripped \e", $leaker);
my $frame = (sites(reported({}, "$scratch/stripped \e", 'kinds')->{err}))[0]{frames}[0];
is_deeply [ @$frame{qw(function module)} ], [ '?', "$scratch/stripped \\u001b" ], 'a stripped file is named, escaped';
like run(qw(addr2line -f -e), $leaker, $frame->{offset})->{out}, qr/^lose_large$/m, 'with an offset for addr2line';

my $plain = under({}, $leaker, 'descriptors')->{out};
like $plain, qr/^\d+ private\nabsent$/, 'libunwind is not loaded by default';
$result = reported({}, $leaker, 'descriptors');
is $result->{out}, $plain =~ s/absent/loaded/r, 'for reports it is, with no descriptor and no global symbol';
is_deeply by_function(sites($result->{err})), { lose_buffers => [ 10000, 10 ] },
    'a program that closes standard error is still reported on';

my %failing = (RTGC_LEAK_EXIT_CODE => 23);
$result = reported(\%failing, $leaker, 'kinds');
is_deeply [ $result->{status} >> 8, $result->{out} ], [ 23, "done\n" ], 'a leak sets the exit code, and output is kept';
is reported(\%failing, $leaker, 'tidy')->{status}, 0, 'no leak, no failure';
is reported(\%failing, $leaker, qw(exit 5))->{status} >> 8, 5, "the program's own failure comes first";
$result = reported({ %failing, RTGC_BACKEND => 'mimalloc' }, $leaker, 'tidy');
ok $result->{status} >> 8 == 23 && $result->{err} =~ /could not be checked for leaks: RTGC_BACKEND/,
    'a check that cannot be made fails, and says why';
like reported({ RTGC_LEAK_EXIT_CODE => 256 }, $leaker, 'tidy')->{err}, qr/a number from 0 to 255/, 'a bad code is refused';

done_testing;
