# Interpreters whose `free` does nothing leak from hundreds of sites, and their dead blocks point to each other. They
# print what they would anyway, and most of what they leak is reclaimed.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my %programs = (
    python3 => [ '/usr/bin/python3', '-c', 'print(sum(len(("%d " % i * 200).upper()) for i in range(250000)))' ],
    perl => [ $^X, '-e', 'for my $i (1 .. 300000) { my %h = (text => "$i " x 150, list => [ 1 .. 20 ]); $n += length($h{text} .= "!") } print $n' ],
    lua => [ 'lua5.4', '-e', 'local n = 0 for i = 1, 500000 do local t = { text = (i .. " "):rep(100), i } n = n + #t.text end print(n)' ],
    gawk => [ 'gawk', 'BEGIN { for (i = 0; i < 300000; i++) { a[i % 999] = toupper(sprintf("%700d x", i)); n += length(a[i % 999]) } print n }' ],
    sqlite3 => [ 'sqlite3', ':memory:', "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 120000)
        SELECT sum(length(upper(printf('%1500d', i)))) FROM n" ],
);

for my $name (sort keys %programs) {
    my $result = by_default({ LD_PRELOAD => fixture('libno-free.so') . ":$library" }, @{ $programs{$name} });
    is $result->{out}, run(@{ $programs{$name} })->{out} || 'something', "$name prints the same";
    my ($reclaimed, $peak) = @{ $result->{stats} }{qw(reclaimed_bytes peak_heap_bytes)};
    ok $reclaimed > 128 * $MIB && $peak < 224 * $MIB, "$name: the leak is bounded" or diag "reclaimed $reclaimed, peak $peak";
}

done_testing;
