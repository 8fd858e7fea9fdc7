# RTGC_LEAK_ONLY and RTGC_LEAK_SUPPRESS, and where verdicts are shown.
use v5.36;
use Encode 'encode';
use Reports;
use Rtgc;
use Test::More;
use Verdicts;

my $serial = 0;
sub list($text) { spew("$scratch/list" . ++$serial, $text) }

# Which of the fixture's two leaks were left whole.
sub whole($result) {
    my %percent = $result->{out} =~ /(\w+) (\d+)%/g;
    %percent ? join ' ', grep { $percent{$_} == 100 } sort keys %percent : "failed: $result->{status}";
}

sub stressed(%environment) { under({ RTGC_STRESS => 1, RTGC_LEAKS => 'reclaim', %environment }, fixture('two-leaks'), 24) }

my $result = by_default({ RTGC_LOG => 1 }, fixture('two-leaks'), 160);
is whole($result), '', 'with no list, both leaks are reclaimed';
like $result->{err}, qr/^rtgc: site \d+ is suspected: \w.*; \d+ KiB in \d+ blocks unreachable, from \S*deep/m,
    'the log names a suspect';
like $result->{err}, qr/^rtgc: site \d+ is convicted: its garbage keeps growing/m, 'and its conviction';
is $result->{stats}{convicted_sites}, 1, 'the statistics count it';

$result = by_default({ RTGC_LEAK_SUPPRESS => list("leak:lose_order\n") }, fixture('two-leaks'), 160);
is whole($result), 'order', 'a suppressed function is left alone, however far from malloc, and the other leak goes';
is_deeply [ sort map { $_->{verdict} } @{ $result->{stats}{verdicts} } ], [qw(convicted exempt)], 'each has its verdict';
is whole(by_default({ RTGC_LEAK_ONLY => list("leak:lose_order\n") }, fixture('two-leaks'), 160)), 'stock',
    'RTGC_LEAK_ONLY reclaims from the named site alone';

is whole(stressed(RTGC_LEAK_ONLY => list("leak:lose_order\n"))), 'stock', 'with RTGC_LEAKS=reclaim it needs no evidence';
is whole(stressed(RTGC_LEAK_ONLY => list("# nothing yet\n"))), 'order stock', 'an empty one allows nothing';
is whole(stressed(RTGC_LEAK_ONLY => list("leak:deep\n"), RTGC_LEAK_SUPPRESS => list("leak:Shelf\n"))), 'stock',
    'a suppression overrules it';

for (qw(^lose_order$ lose*der store::Shelf<*>::stock Shelf<int>::stock(int) two-leaks$ ^order lose_orders)) {
    my $expected = /Shelf/ ? 'stock' : /two/ ? 'order stock' : /\^order|orders/ ? '' : 'order';
    is whole(stressed(RTGC_LEAK_SUPPRESS => list("leak:$_\n"))), $expected, "leak:$_ matches '$expected'";
}

my $text = "# Known.\n\n  leak:no_such_function\nleak:lose_order\n";
my %forms = (
    'CRLF' => $text =~ s/\n/\r\n/gr,
    'CR' => $text =~ s/\n/\r/gr,
    'a byte-order mark' => "\xef\xbb\xbfleak:lose_order\r\n",
    'UTF-16' => "\xff\xfe" . encode('UTF-16LE', "# Gr\x{f6}\x{df}e \x{1f4a7}\r\n$text"),
    'big-endian UTF-16' => "\xfe\xff" . encode('UTF-16BE', $text),
    'no last newline' => 'leak:lose_order',
    'blanks and a comment' => "\tLEAK : lose_order  # see the ticket \n \n",
);
for my $form (sort keys %forms) {
    $result = stressed(RTGC_LEAK_SUPPRESS => list($forms{$form}));
    is whole($result) . $result->{err}, 'order', "a file with $form reads the same";
}

my %unusable = (
    "$scratch/missing" => qr/No such file/,
    $scratch => qr/directory/,
    '/' . 'x' x 5000 => qr/not understood/,
    list("leak:deep\r\n\r\nlose_order\r\n") => qr/line 3, "lose_order", is not leak:PATTERN/,
    list("race:deep\n") => qr/line 1/,
    list("leak:\n") => qr/line 1/,
    list("leak:src/orders.c\n") => qr/source file/,
    list("leak:deep\0\0\n") => qr/not text/,
    list("leak:deep\n" x 120_000) => qr/larger than/,
);
for my $path (sort keys %unusable) {
    my $setting = $serial++ % 2 ? 'RTGC_LEAK_ONLY' : 'RTGC_LEAK_SUPPRESS';
    $result = stressed($setting => $path);
    like $result->{err}, qr/\Artgc: $setting.*$unusable{$path}.*nothing will be reclaimed\n\z/, "$unusable{$path} gets one line";
    ok whole($result) eq 'order stock' && $result->{stats}{stopped_reason}, 'and nothing is reclaimed';
}

my $all = by_function(sites(reported({}, $leaker, 'kinds')->{err}));
$result = reported({ RTGC_LEAK_SUPPRESS => list("leak:lose_ring\nleak:lose_large\n") }, $leaker, 'kinds');
my @gone = delete @$all{qw(lose_ring lose_large)};
is_deeply by_function(sites($result->{err})), $all, 'a report leaves suppressed sites out';
is $result->{stats}{suppressed_blocks}, $gone[0][1] + $gone[1][1], 'and counts their blocks';
like $result->{err}, qr/RTGC_LEAK_SUPPRESS left out \d+ bytes in \d+ blocks/, 'also in its last line';
$result = reported({ RTGC_LEAK_SUPPRESS => list("leak:lose_\n"), RTGC_LEAK_EXIT_CODE => 23 }, $leaker, 'kinds');
is_deeply [ @$result{qw(status err)} ], [ 0, '' ], 'with every leak suppressed, the program passes in silence';

$result = reported({}, fixture('hider'), qw(complement none 100 200 1));
my $last = $result->{err} =~ s/.*at exit//sr;
like $last, qr/allocate_record.*\n(rtgc: {5}.*\n)+.*its site is acquitted: .*complemented/, 'a report says which site hides pointers';
like $last, qr/allocate_leak.*\n(rtgc: {5}.*\n)+.*its site is convicted/, 'and which would be reclaimed';
is $result->{stats}{reclaimed_bytes}, 0, 'and reclaims nothing';

done_testing;
