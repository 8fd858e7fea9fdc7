# Real programs print the same with safe free, and their freed blocks come back into use.
use v5.36;
use Rtgc;
use Test::More;

for ([ 'lua5.4', "$root/t/fixtures/work.lua", 25 ],
    [ 'perl', '-e', 'my %h; for (1 .. 300000) { $h{ $_ % 999 } = [ "x" x ($_ % 300) ] } print length $h{7}[0]' ])
{
    my $plain = run(@$_);
    my $safe = under({ RTGC_FREE => 'safe', RTGC_STRESS => 1 }, @$_);
    is_deeply [ @$safe{qw(status out err)} ], [ 0, $plain->{out}, '' ], "$_->[0] prints the same";
    cmp_ok $safe->{stats}{released_bytes}, '>', 0, 'freed blocks were released';
    is $safe->{stats}{double_frees}, 0, 'none was freed twice';
}

done_testing;
