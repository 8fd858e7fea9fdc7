# The page draws its report in a browser, the profile decodes, and names from the program stay text in every format.
use v5.36;
use Command;
use Rtgc;
use Test::More;

my $function = '</script><img src=x onerror="document.title=1">&amp;\\';
my $file = "<b>\e[31m\"\xff\n\xc3\xa9";
run('objcopy', '--redefine-sym', "_ZN4ward9lose_lumpEv=$function", $patient, $file);
my $job = admit($rtgc, 'run', "./$file", qw(chain lump ballast wait));
await_listener($job->{pid});
my %output = map { $_ => rtgc('leaks', "--format=$_", $job->{pid}) } qw(text json pprof html);
my $metrics = rtgc(qw(stat --prometheus), $job->{pid})->{out};
discharge($job);

my $report = json_of($output{json});
is leak_from($report->{leaks}, '@lump')->{frames}[0]{function}, $function, 'JSON gives a name back as it was';
like $report->{program}, qr/<b>\e\[31m"\xff\n\xe9\z/, 'and a path, as far as that is UTF-8';
like $output{text}{out}, qr/\(<b>\\u001b\[31m"\\u00ff\\u000a\xc3\xa9\)/, 'text has no control characters';
like $metrics, qr/program="<b>\\\\u001b\[31m\\"\\\\u00ff\\\\u000a\xc3\xa9"/, 'nor has a label, which keeps its quotes';

sub fields($bytes) {
    my $varint = sub { $bytes =~ s/\A([\x80-\xff]*[\0-\x7f])// or die 'cut short'; my $n = 0; $n = $n << 7 | $_ & 127 for reverse unpack 'C*', $1; $n };
    my %fields;
    while (length $bytes) {
        my ($key, $number) = ($varint->(), $varint->());
        push @{ $fields{ $key >> 3 } }, $key & 7 ? substr $bytes, 0, $number, '' : $number;
    }
    \%fields;
}

my $profile = fields($output{pprof}{out});
my ($types, $samples, $locations, $functions) = map { [ map { fields($_) } @{ $profile->{$_} } ] } 1, 2, 4, 5;
my %name = map { $_->{1}[0] => $profile->{6}[ $_->{2}[0] ] } @$functions;
my %name_at = map { $_->{1}[0] => $name{ fields($_->{4}[0])->{1}[0] } } @$locations;
is $profile->{6}[ $types->[-1]{1}[0] ], 'leaked_space', "the profile's last value is the leaked bytes";
is_deeply [ map { [ $_->{2}[-1], map { $name_at{$_} } @{ $_->{1} } ] } @$samples ],
    [ map { [ $_->{bytes}, map { $_->{function} } @{ $_->{frames} } ] } @{ $report->{leaks} } ], 'it has the same stacks and bytes';

spew("$scratch/page.html", $output{html}{out} =~ s{</body>}{<<'END'}er);
<script>
const names = selector => [...document.querySelectorAll(selector)].map(element => element.textContent);
const seen = {title: document.title, bars: names('#flame button'), leaks: names('#leaks summary'), intruders: names('img, b'),
    lines: [...document.querySelectorAll('#memory polyline')].map(line => line.points.length),
    loads: performance.getEntriesByType('resource').length};
[...document.querySelectorAll('#flame button')].find(bar => bar.textContent.includes('lose_chain')).click();
seen.zoomed = names('#flame button');
byId('search').value = 'ATTACH';
byId('search').dispatchEvent(new Event('input'));
seen.found = names('#flame .found');
document.body.textContent = `SEEN${encodeURIComponent(JSON.stringify(seen))}SEEN`;
</script></body>
END
my $browser = finish(start({ HOME => $scratch }, qw(chromium --headless --disable-gpu --disable-quic --no-first-run
    --disable-background-networking --disable-component-update --disable-sync), $> == 0 ? '--no-sandbox' : (),
    "--user-data-dir=$scratch/browser", '--dump-dom', "file://$scratch/page.html"));
my ($encoded) = $browser->{out} =~ /SEEN(%\S+)SEEN/ or die "the page did not run: $browser->{err}";
my $seen = json_of({ out => $encoded =~ s/%(..)/chr hex $1/ger });

like $seen->{title}, qr/^Leaks in <b>.*process $job->{pid}$/s, 'the page names the process';
ok grep({ $_ eq $function } @{ $seen->{bars} }) && grep({ $_ eq 'main' } @{ $seen->{bars} }), 'the flame graph has each name as text';
is_deeply [ $seen->{intruders}, $seen->{loads} ], [ [], 0 ], 'no name becomes an element, and nothing is loaded';
ok @{ $seen->{lines} } == 2 && $seen->{lines}[0] >= 2, 'memory is drawn over time';
like $seen->{leaks}[0], qr/^Leak 1: .* from ward::lose_chain/, 'the leaks are listed';
ok !grep({ $_ eq $function } @{ $seen->{zoomed} }) && grep({ /make_note/ } @{ $seen->{zoomed} }), 'a click zooms';
like "@{ $seen->{found} }", qr/^ward::Chart\S+attach\S+$/, 'a search marks its bars';

done_testing;
