# Live data behind any encoding that the alibi search knows survives, though it is large, grows and is not touched. A
# leak beside it, through the same wrapper and in the same sizes, is bounded. T_SEED picks amounts, sizes and shapes.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $seed = $ENV{T_SEED} // 1;
note "T_SEED=$seed";
srand $seed;

# An address near another block's may be explained in more than one way.
my %alibis = (
    (map { $_ => qr/offsets/ } qw(word word-scaled block block-scaled base base-scaled global-base)),
    (map { $_ => qr/shifted|low bits/ } qw(right left tagged low-half)),
    (map { $_ => qr/constant distance/ } qw(before far)),
    'own-size' => qr/length before/,
    complement => qr/complemented/,
    swapped => qr/swapped/,
    double => qr/floating-point/,
    decimal => qr/ decimal/,
    hex => qr/hexadecimal/,
);
my @disguises = sort keys %alibis;
my $largest = $disguises[ rand @disguises ];

for my $disguise (@disguises) {
    my $hidden = $disguise eq $largest ? 200 : 64 + int rand 32;
    # A moved pointer keeps the block that it lands in.
    my $allowed = $hidden * ($disguise =~ /before|far|own-size/ ? 2.4 : 1.4) + 160;
    my $leaked = int $allowed - $hidden + 64;
    my $result = by_default({}, fixture('hider'), $disguise, 'none', $hidden, $leaked, $seed);
    like $result->{out}, qr/^lost 0 of/m, "$disguise: nothing of $hidden MiB is lost";
    like verdict_on($result, qr/allocate_record/), qr/^acquitted: .*$alibis{$disguise}/, "$disguise: its alibi is found";
    like verdict_on($result, qr/allocate_leak/), qr/^convicted/, "$disguise: the leak is convicted";
    cmp_ok peak_of($result), '<', $allowed, "$disguise: and bounded" or diag $result->{out};
}

done_testing;
