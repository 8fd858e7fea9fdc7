# Reports have demangled names, lines and inlined frames, wherever the debug information is.
use v5.36;
use Command;
use Reports;
use Rtgc;
use Test::More;

my %line = map { $_ => line_of("\@$_") } qw(note attach);

sub frames_of($program, @options) {
    my $leak = leak_from(json_of(rtgc(qw(check --json), @options, $program, 'chain'))->{leaks}, '@note');
    [ map { [ $_->{function} =~ s/^ward::(make_note)\(\)/$1/r, $_->{line}, 0 + $_->{inlined} ] } $leak ? @{ $leak->{frames} }[ 0, 1 ] : () ];
}

my $expected = [ [ 'make_note', $line{note}, 1 ], [ 'ward::Chart<ward::Link>::attach(ward::Link*)', $line{attach}, 0 ] ];
is_deeply frames_of($patient), $expected, 'from the program itself';

run(qw(objcopy --only-keep-debug), $patient, 'apart.debug');
run(qw(strip -o stripped), $patient);
is_deeply frames_of('./stripped'), [], 'a stripped program has none';
run(qw(objcopy --add-gnu-debuglink=apart.debug stripped linked));
is_deeply frames_of('./linked'), $expected, 'but has by a debug link';
my ($start, $rest) = run(qw(readelf -n stripped))->{out} =~ /Build ID: (\w\w)(\w+)/;
run(qw(install -D apart.debug), "debug/.build-id/$start/$rest.debug");
is_deeply frames_of(qw(./stripped --debug-dir debug)), $expected, 'or by its build id';
run(qw(objcopy -R .debug_aranges), $patient, 'unindexed');
is_deeply frames_of('./unindexed'), $expected, 'an index of addresses, which clang leaves out, is not needed';

my $result = reported({}, $patient, qw(lump chain));
is_deeply [ $result->{err} =~ /^rtgc: leak of (\d+)/mg ], [ 160, 5000, 10000 ], 'RTGC_LEAKS=report puts root causes first';
like $result->{err}, qr/root cause: 16 bytes in 1 block, holding 10144 bytes in 19 blocks/, 'with what they hold';
like $result->{err}, qr/#0 ward::Chart<.*\+0x\w+\)\n.* at \S+patient\.cc:$line{note} in \S+, inlined\n.*:$line{attach}\n/,
    'and has the same names and lines';

my $job = admit($rtgc, qw(run --leaks report --interval 10ms), $patient, qw(lump wait descriptors));
select undef, undef, undef, 0.01 until slurp("$job->{base}.err") =~ /patient\.cc/;
is discharge($job)->{out} =~ s/\d+//r, discharge(admit($patient, qw(wait descriptors)))->{out} =~ s/\d+//r,
    'the program sees nothing of the command that prints for it';
is scalar(() = reported({ RTGC_LEAK_SAMPLE => 'all' }, $patient, 'scatter')->{err} =~ /^rtgc: +at \S+patient\.cc:\d+\nrtgc: +#1 /mg),
    1024, 'a long report is whole';

mkdir "$scratch/$_" for qw(alone alone/lib alone/bin);
run('cp', $library, 'alone/lib');
for my $case ('missing', 'broken') {
    $result = reported({ LD_PRELOAD => "$scratch/alone/lib/librtgc.so" }, $patient, 'lump');
    like $result->{err}, qr/\A.*5000 bytes.*\n.*\n.*#0 _ZN4ward9lose_lumpEv /, "if the command is $case, the library prints by itself";
    run(qw(cp /bin/false alone/bin/rtgc));
}

done_testing;
