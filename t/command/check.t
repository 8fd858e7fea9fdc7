# `rtgc check` frees nothing, says what the default would do, and writes a list that does just that.
use v5.36;
use Command;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

my @hider = (fixture('hider'), qw(complement none 100 200 1));
my $result = rtgc(qw(check --write-only only --stats stats.json), @hider);
my $verdict = $result->{err} =~ s/.*^rtgc check://msr;
is decode_json(slurp("$scratch/stats.json"))->{reclaimed_bytes}, 0, 'nothing is freed';
like $verdict, qr/^Back end: +(uffd|fork|stop), because \w/m, 'the back end is named, with a reason';
like $verdict, qr{^Leaks: +[\d.]+ MiB in \d+ blocks over .*, or [\d.]+ [KMG]iB/s}m, 'so is what leaks, and how fast';
like $verdict, qr/^Would be reclaimed: +1 site\n +\w+ \(hider\.c:\d+\)/m, 'the site that would be reclaimed';
like $verdict, qr/^Hide pointers: +1 site\n +\w+ \(hider\.c:\d+\).*complemented/m, 'and the one that hides pointers';
like $verdict, qr/^Verdict: it leaks, and rtgc would reclaim.*reclaim is not safe\.\n\z/m, 'it ends with a verdict';
is_deeply [ slurp("$scratch/only") =~ /^(leak:.*)/mg ], ['leak:^allocate_leak$'], 'the list names the leak, and not their wrapper';
$result = rtgc(qw(run --leaks reclaim --only only --stats -), fixture('hider'), qw(complement none 10 120 1));
ok $result->{status} == 0 && decode_json($result->{err})->{reclaimed_bytes} > 0, 'with it, the leak alone is reclaimed';

$result = rtgc(qw(check --backend fork --exit-code 9), $patient);
ok $result->{status} == 0 && $result->{err} =~ /fork, because RTGC_BACKEND.*^Verdict: no leaks were found\.$/ms, 'a tidy program passes';
is rtgc(qw(check --exit-code 9), $patient, 'lump')->{status} >> 8, 9, 'a leak gives --exit-code';
is rtgc(qw(check --exit-code 9), $patient, qw(lump fail))->{status} >> 8, 3, "the program's own failure comes first";

mkdir "$scratch/tmp";
my $job = start({ TMPDIR => "$scratch/tmp" }, $rtgc, qw(check sh -c), "$patient lump wait; true");
my $pid = await_output($job, qr/ready (\d+)/);
kill TERM => $job->{pid};
$result = finish($job);
my $line = line_of('@lump');
like $result->{err}, qr/process $pid\)\n +ward::lose_lump\(\) \(patient\.cc:$line\): 5000 bytes/,
    'a server behind a script gets a last check when we are told to stop';
is_deeply [ $result->{status}, glob "$scratch/tmp/*" ], [0], 'which is no failure, and leaves no files';
like rtgc(qw(check --for 1), $patient, 'wait')->{err}, qr/^Verdict: /m, '--for ends a program that would not end';

SKIP: {
    skip 'it takes root to change ids', 1 if $> != 0;
    like rtgc('check', $patient, qw(nobody lump))->{err}, qr/^Leaks: +5000 bytes/m, 'a program that changes its user is checked';
}

done_testing;
