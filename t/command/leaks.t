# `rtgc leaks` names the root causes and the growing sites of a process at default settings, small or large.
use v5.36;
use Command;
use List::Util 'sum';
use Rtgc;
use Test::More;

sub report_of($job, @options) { json_of(rtgc(qw(leaks --json), @options, $job->{pid})) }

spew("$scratch/list", "leak:ward::lose_chain\n");
for ([ memory => [] ], map { [ collector => [ '--backend', $_ ], 'ballast' ] } qw(uffd fork stop)) {
    my ($source, $options, @steps) = @$_;
    my $job = admit($rtgc, 'run', @$options, $patient, qw(chain handle lump epoll), @steps, 'grow');
    await_listener($job->{pid}) if @steps;
    my $report = report_of($job);
    my $leaks = $report->{leaks};
    is_deeply [ @$report{qw(source leaked_blocks)} ], [ $source, 25 ], "$source @$options: the leaks, and no live block";
    is_deeply [ @$leaks[ 0 .. 2 ] ], [ map { leak_from($leaks, $_) } qw(@chain @lump @handle) ],
        'root causes come first, by all that they hold';
    is_deeply [ map { [ @$_{qw(direct_blocks held_blocks)} ] } @$leaks[ 0 .. 2 ] ], [ [ 1, 19 ], [ 1, 0 ], [ 1, 3 ] ],
        'a list has one root, and a ring that is pointed to has none';
    is leak_from($leaks, '@note')->{held_by}, 0, 'an indirect leak names its holder';
    if ($source eq 'memory' || "@$options" =~ /uffd/) {
        # It takes a few sums to show a course.
        for (1 .. 20) { last if @{ $report->{growing} }; $report = report_of($job) }
        is_deeply $report->{growing}, [ leak_from($report->{growing}, '@journal') ], 'the growing site is found, and no other';
        $report = report_of($job, qw(--suppress list));
        is_deeply [ @$report{qw(leaked_blocks suppressed_blocks)}, sum map { $_->{blocks} } @{ $report->{leaks} } ], [ 5, 20, 5 ],
            'suppressions apply, and are counted';
    }
    is discharge($job)->{status}, 0, 'the program goes on';
}

my $job = admit($rtgc, 'run', $patient, 'grow');
like rtgc('leaks', $job->{pid})->{out}, qr/: no leaks found$/m, 'a tidy process has none';
discharge($job);

$job = admit($rtgc, 'run', fixture('end-holder'));
my $found = report_of($job);
ok $found->{source} eq 'memory' && $found->{leaked_blocks} > 90 && $found->{leaked_blocks} <= 100,
    "a block that fills its cell is held by its end ($found->{leaked_blocks} leaks)";
discharge($job);

# A block has no site until the collector has held its frames against the list, so this one comes late.
spew("$scratch/own-list", "leak:write_journal\n");
$job = admit($rtgc, qw(run --suppress own-list), $patient, qw(grow lose-journal wait));
await_listener($job->{pid});
my $report;
for (1 .. 20) { last if ($report = report_of($job))->{statistics}{heap_bytes} > 3 << 20 }
is_deeply $report->{growing}, [], "a site in the process's own list is not shown as growing";
kill USR1 => $job->{pid};
await_output($job, qr/children.*\n(ready)/);
$report = report_of($job);
ok $report->{suppressed_blocks} > 100 && !leak_from($report->{leaks}, '@journal'), 'nor as a leak, but is counted';
discharge($job);

run('cp', $patient, 'upgraded');
$job = admit($rtgc, qw(run ./upgraded ring ballast wait));
await_listener($job->{pid});
run(qw(cp --remove-destination /bin/true upgraded));
my $line = line_of('@ring');
my $text = rtgc('leaks', $job->{pid})->{out};
like $text, qr/^ +#0 ward::make_ring\(\) \S+patient\.cc:$line$/m, 'a program whose file has been replaced keeps its names';
is sum(map { $_->{direct_blocks} } @{ report_of($job)->{leaks} }), 3, 'each member of a lone ring is a root cause';

spew("$scratch/old.json", 'old');
rtgc(qw(leaks -o old.json), $$);
is slurp("$scratch/old.json"), 'old', 'a failure leaves an older file alone';
rtgc(qw(leaks -o old.json), $job->{pid});
like slurp("$scratch/old.json"), qr/\A\{"pid": $job->{pid},/, "a success replaces it, in its ending's format";
discharge($job);

done_testing;
