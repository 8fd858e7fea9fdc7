# Settings are read as people type them. A bad one gets one line on standard error, and the default; a bad RTGC_LEAKS keeps.
use v5.36;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

sub with($name, $value) { under({ $name => $value }, '/bin/true') }

my %good = (
    RTGC_LEAKS => [qw(auto reclaim keep KEEP Reclaim off No 0 false none)],
    RTGC_FREE => [qw(now safe)],
    RTGC_BACKEND => [qw(auto uffd fork stop mimalloc FORK)],
    RTGC_MOVER => [qw(coco pin)],
    RTGC_HEAP_MAX => [ qw(512M 512mb 512MiB 1g 65536k 100000000 none unlimited auto "1G" '1G'), '1.5 GiB', ' 64 M ' ],
    RTGC_LEAK_INTERVAL => [ qw(5m 1h 30 0.5 2d 90sec 10mins never auto), '2 hours', '"5 m"' ],
    RTGC_ANSWER => [qw(auto always never)],
    RTGC_MARKERS => [qw(auto 2 "2" "")],
    RTGC_PAUSE => [ qw(500us 2ms 1s 0.5ms 250000ns 2MS), '2 ms' ],
    map { $_ => [qw(0 1 ON off true False yes no)] } qw(RTGC_STRESS RTGC_VERIFY RTGC_LOG),
);
for my $name (sort keys %good) {
    for my $value (@{ $good{$name} }) {
        my $result = with($name, $value);
        ok $result->{status} == 0 && $result->{err} !~ /$name/, "$name='$value' is accepted" or diag $result->{err};
    }
}

my @bad = (
    [ RTGC_LEAKS => qr/auto.*reclaim.*keep/, qw(kep 1), "two\nlines", 'x' x 5000 ],
    [ RTGC_FREE => qr/now.*safe/, 'later' ],
    [ RTGC_BACKEND => qr/auto.*uffd.*fork.*stop.*mimalloc/, qw(boehm forked %s%n) ],
    [ RTGC_MOVER => qr/coco.*pin/, 'slide' ],
    [ RTGC_HEAP_MAX => qr/size|\dM/, qw(lots 512 0 64K "1G -5M 12Q M 1.2.3G 5ms 99999999999999999999 99999999999T) ],
    [ RTGC_PAUSE => qr/ms|us/, qw(soon -1ms 5M 500 ms 99999999999999999999s) ],
    map { [ $_ => qr/\b1\b|\bon\b/, qw(2 maybe) ] } qw(RTGC_STRESS RTGC_VERIFY RTGC_LOG),
);
for (@bad) {
    my ($name, $accepted, @values) = @$_;
    for my $value (@values) {
        my $result = with($name, $value);
        my $shown = substr($value =~ s/\n/\\n/r, 0, 24);
        ok $result->{status} == 0 && $result->{err} =~ /\Artgc: .*$name.*\n\z/ && $result->{err} =~ $accepted,
            "$name=$shown gets one line with what is accepted" or diag $result->{err};
    }
}

like with(RTGC_LEEKS => 'keep')->{err}, qr/\Artgc: .*RTGC_LEEKS.*RTGC_LEAKS.*\n\z/,
    'an unknown name gets one line with the known ones';
like with(RTGC_LOGS => 1)->{err}, qr/RTGC_LOGS/, 'so does a name that starts like a known one';
is with(MY_RTGC_LOG => 1)->{err}, '', 'other variables are not looked at';

for my $value (qw(kep 1 off no 0 false none)) {
    my $result = under({ RTGC_LEAKS => $value, RTGC_STRESS => 1 }, fixture('leaky'), 40);
    ok $result->{status} == 0 && $result->{stats}{reclaimed_bytes} == 0 && $result->{stats}{stopped_reason},
        "RTGC_LEAKS=$value reclaims nothing";
}

my $result = under({ RTGC_LEAKS => undef, RTGC_PAUSE => 'soon', RTGC_HEAP_MAX => '1Q' }, fixture('leaky'), 512);
ok $result->{status} == 0 && $result->{stats}{reclaimed_bytes} > 0, 'other bad values leave the defaults in force';

# The fixture's cache needs 16 MiB.
for (qw(8M 8mb 8192k 8388608), '0.008 GiB') {
    is under({ RTGC_HEAP_MAX => $_ }, fixture('leaky'), 40)->{out} =~ s/.*\n(?=.)//gr, "out of memory\n",
        "RTGC_HEAP_MAX='$_' is less than 16 MiB";
}
for ('32m', '0.03125 GiB') {
    $result = under({ RTGC_HEAP_MAX => $_ }, fixture('leaky'), 40);
    ok $result->{status} == 0 && $result->{stats}{peak_heap_bytes} <= 32 << 20, "RTGC_HEAP_MAX='$_' is 32 MiB";
}

$result = under({ RTGC_HEAP_MAX => 512 }, fixture('leaky'), 1);
ok $result->{status} == 0 && $result->{err} =~ /too small to be meant/, 'a limit that has lost its unit is named, and ignored';
is under({ RTGC_LEAKS => ' "keep" ' }, '/bin/true')->{stats}{stopped_reason}, 'RTGC_LEAKS=keep', 'quotes are taken off';
under({ RTGC_STATS => '"in quotes.json"' }, '/bin/true');
ok -s "$scratch/in quotes.json", 'also from a path';
for my $policy (qw(auto report)) {
    $result = under({ RTGC_STATS => '-', RTGC_LEAKS => $policy }, '/bin/true');
    ok eval { exists decode_json($result->{err})->{cycles} } && !-e "$scratch/-", "$policy: - is standard error, once";
}

my @leaker = (fixture('leak-sites'), 'kinds');
$result = under({ RTGC_LEAKS => undef, RTGC_LEAK_EXIT_CODE => 23 }, @leaker);
ok $result->{status} == 23 << 8 && $result->{err} =~ /lose_buffers/, 'RTGC_LEAK_EXIT_CODE alone turns reporting on';
like under({ RTGC_LEAKS => 'auto', RTGC_LEAK_EXIT_CODE => 23 }, @leaker)->{err}, qr/EXIT_CODE has no effect/,
    'and says so if RTGC_LEAKS overrules it';

done_testing;
