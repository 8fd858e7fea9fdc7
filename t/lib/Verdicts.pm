# Running programs under RTGC_LEAKS=auto and reading the verdicts, for the test scripts.
package Verdicts;
use v5.36;
use Exporter 'import';
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

our @EXPORT = qw($MIB by_default verdict_on peak_of shape hide survives alibis_are_found beside_leak $LEAKED);

our $MIB = 1 << 20;
our $LEAKED = 400;

my $seed = $ENV{T_SEED} // 1;
note "T_SEED=$seed";
srand $seed;

sub by_default($environment, @command) { under({ RTGC_LEAKS => undef, %$environment }, @command) }

# "VERDICT: REASON" of the site with the most garbage that has a matching function or file among its frames.
sub verdict_on($result, $frame) {
    my ($site) = sort { $b->{bytes} + $b->{reclaimed} <=> $a->{bytes} + $a->{reclaimed} }
        grep { grep { "$_->{function} $_->{file}" =~ $frame } @{ $_->{frames} } } @{ $result->{stats}{verdicts} };
    $site ? "$site->{verdict}: $site->{reason}" : 'none';
}

# In MiB, as the fixtures print it.
sub peak_of($result) { $result->{out} =~ /peak (\d+) MiB/ ? $1 : 9**9**9 }

sub shape($environment, $name, $mebibytes) { by_default($environment, fixture('leak-shapes'), $name, $mebibytes) }

# Grows so many MiB of live data in a disguise, and leaks beside it through the same wrapper and in the same sizes.
sub hide($environment, $disguise, $habit, $hidden, $leaked) {
    by_default($environment, fixture('hider'), $disguise, $habit, $hidden, $leaked, $seed);
}

sub survives($name, $environment, $disguise, $habit, $hidden = 64 + int rand 32, $verdict = undef) {
    my $result = hide($environment, $disguise, $habit, $hidden, 320);
    like $result->{out}, qr/^lost 0 of/m, "$name: nothing of $hidden MiB is lost";
    like verdict_on($result, qr/allocate_record/), $verdict, "$name: for that reason" if $verdict;
    cmp_ok peak_of($result), '<', 1.4 * $hidden + 200, "$name: the leak beside it is bounded";
    $result;
}

# Takes the reason that each disguise must be acquitted for. One of them hides 200 MiB.
sub alibis_are_found(%alibis) {
    my @disguises = sort keys %alibis;
    my $largest = $disguises[ rand @disguises ];
    for my $disguise (@disguises) {
        my $hidden = $disguise eq $largest ? 200 : 64 + int rand 32;
        # A moved pointer keeps the block that it lands in.
        my $allowed = $hidden * ($disguise =~ /before|far|own-size/ ? 2.4 : 1.4) + 160;
        my $result = hide({}, $disguise, 'none', $hidden, int $allowed - $hidden + 64);
        like $result->{out}, qr/^lost 0 of/m, "$disguise: nothing of $hidden MiB is lost";
        like verdict_on($result, qr/allocate_record/), qr/^acquitted: .*$alibis{$disguise}/, "$disguise: its alibi is found";
        like verdict_on($result, qr/allocate_leak/), qr/^convicted/, "$disguise: the leak is convicted";
        cmp_ok peak_of($result), '<', $allowed, "$disguise: and bounded" or diag $result->{out};
    }
}

# The program must wait for the leak to end before it looks at its data.
sub beside_leak($name, $table, $live, @command) {
    my $reports = "$scratch/$name-$table" =~ tr/ /-/r;
    mkdir $reports;
    my $result = by_default({ LD_PRELOAD => "$library:" . fixture('libleaker.so'), T_LEAKER_REPORTS => $reports,
        T_LEAKER_MIB => $LEAKED, RTGC_LEAK_LIBRARIES => $table }, @command);
    my $leak = decode_json(readlink "$reports/$result->{pid}" // '{}');
    ok $leak->{reclaimed_bytes} > $LEAKED / 3 * $MIB && $leak->{peak_bytes} < ($live + 260) * $MIB,
        "$name, table $table: the leak is bounded" or diag explain $leak, $result->{stats}, $result->{err};
    $result;
}

1;
