# Stacks stay right when one library takes the place of another, and taking them does not deadlock with the loader.
use v5.36;
use Reports;
use Rtgc;
use Test::More;

sub loader(@arguments) { reported({ RTGC_LEAK_SAMPLE => 'all' }, fixture('leak-loader'), @arguments) }

for ([qw(reload large small)], [qw(reload other small)], [qw(reload small other small)], [qw(replace other small)]) {
    my ($how, @names) = @$_;
    my $result = loader($how, map { fixture("libframe-$_.so") } @names);
    like $result->{out}, qr/\A(0x\w+\n)\1+done\n\z/, "$how @names: the program runs, with each at the same address";
    my @sites = sites($result->{err});
    is_deeply by_function(@sites), { lose_in_small => [ 77, 1 ] }, 'the last is blamed for its leak';
    ok grep({ $_->{function} eq 'main' } map { @{ $_->{frames} } } @sites), 'with its callers';
}

my @sites = sites(loader('around', fixture('libleaky.so'))->{err});
is_deeply [ map { $_->{blocks} } @sites ], [6], 'a stack through a signal handler is one site, before and after an unload';
ok grep({ $_->{function} eq 'main' } @{ $sites[0]{frames} }), 'and is whole';

is_deeply [ @{ loader('list') }{qw(status out err)} ], [ 0, "done\n", '' ], 'a callback of dl_iterate_phdr may allocate';

done_testing;
