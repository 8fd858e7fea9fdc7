# `rtgc stat` serves any process that uses the library, which notices nothing, and says at once why it cannot serve others.
use v5.36;
use Command;
use Confined;
use IO::Socket::UNIX;
use Rtgc;
use Test::More;
use Time::HiRes 'sleep';

sub stat_of($job) { json_of(rtgc(qw(stat --json), $job->{patient})) }

sub refused($pid, $message, $name) {
    for my $subcommand (qw(stat leaks)) {
        my $result = rtgc($subcommand, $pid);
        ok $result->{status} >> 8 == 1 && $result->{err} =~ /\Artgc: process $pid $message.*\n\z/, "$subcommand: $name"
            or diag $result->{err};
    }
}

sub await_state($pid, $state) { sleep 0.01 while grep { slurp($_) !~ /\) $state / } glob "/proc/$pid/task/*/stat" }

my @keys = sort keys %{ under({}, 'true')->{stats} };
my $undisturbed = discharge(admit($patient, qw(wait descriptors)))->{out} =~ s/\d+//r;

for ([ memory => 'lump' ], [ collector => 'ballast' ]) {
    my ($source, $step) = @$_;
    my $job = admit($rtgc, 'run', $patient, $step, qw(wait descriptors));
    await_listener($job->{pid}) if $source eq 'collector';
    my $stats = stat_of($job);
    is $stats->{source}, $source, "the figures come from the $source";
    is_deeply [ grep { !exists $stats->{$_} } @keys ], [], 'with every key of RTGC_STATS';
    ok $stats->{heap_bytes} > ($source eq 'memory' ? 0 : 40 << 20) && $stats->{resident_bytes} > 0, 'and true values';
    is rtgc('leaks', $job->{pid})->{status}, 0, 'it gives a report too';
    is has_collector($job->{pid}), 0 + ($source eq 'collector'), 'asking starts no thread';
    is discharge($job)->{out} =~ s/\d+//r, $undisturbed, 'the program has seen no signal, child or descriptor';
}

# Its report is far larger than a socket holds.
my $job = admit($rtgc, qw(run --leaks report --sample all), $patient, qw(scatter ballast wait));
my $address = await_listener($job->{pid});
like rtgc('stat', $job->{pid})->{out}, qr/^Heap +4\d\.\d MiB$/m, 'the table has sizes for people';
my $text = rtgc(qw(stat --prometheus), $job->{pid})->{out};
is_deeply [ grep { !/^(# (HELP|TYPE) rtgc_\w+ .+|rtgc_\w+\{(\w+="[^"]*",?)+\} [\d.]+)$/ } split /\n/, $text ], [],
    "every line is in Prometheus's format";
like $text, qr/^# TYPE rtgc_reclaimed_bytes_total counter$/m, 'with counters';
like $text, qr/^# TYPE rtgc_heap_bytes gauge\nrtgc_heap_bytes\{pid="$job->{pid}"\} 4\d{7}$/m, 'and gauges';

my ($silent, $babbler, $deaf, $rude) = map { IO::Socket::UNIX->new(Peer => $address) or die $! } 1 .. 4;
syswrite $babbler, "GET / HTTP/1.0\r\n\r\n";
syswrite $_, 'l' for $deaf, $rude;
close $rude;
cmp_ok scalar(() = rtgc('leaks', $job->{pid})->{out} =~ /^Leak \d+/mg), '>', 1000,
    'it answers beside callers that are silent, talk nonsense, do not read or hang up';
like do { local $/; <$_> }, qr/did not understand/, 'and turns the first two away' for $silent, $babbler;

kill STOP => $job->{pid};
await_state($job->{pid}, 'T');
like rtgc('leaks', $job->{pid})->{err}, qr/does not answer: it is stopped/, 'a stopped process gives no report';
my $result = rtgc(qw(stat --json), $job->{pid});
ok $result->{err} =~ /it is stopped/ && json_of($result)->{heap_bytes} > 40 << 20, 'but its figures can be read';
kill CONT => $job->{pid};

my $watcher = start({}, $rtgc, qw(stat --watch --every 10ms), $job->{pid});
await_output($watcher, qr/\A *AGE .*\n(.*MiB.*\n){2}/);
is discharge($job)->{status}, 0, 'the program has come through all that';
$result = finish($watcher);
ok $result->{status} == 0 && $result->{err} =~ /has ended\n\z/, '--watch goes on until the process ends';
refused($job->{pid}, 'does not exist, or has ended', 'a process that is gone');

$job = admit($patient, 'wait');
refused($job->{pid}, 'does not use rtgc', 'a process without the library');
kill KILL => $job->{pid};
await_state($job->{pid}, 'Z');
refused($job->{pid}, 'has ended', 'a zombie');
finish($job);

$job = admit($rtgc, qw(run --answer always), $patient, qw(fork wait));
await_listener($_) for @$job{qw(pid patient)};
is_deeply [ map { scalar(() = rtgc('leaks', $_)->{out} =~ /#0 ward::lose_in_child/g) } @$job{qw(pid patient)} ], [ 0, 1 ],
    'a parent and its child each answer for themselves';
discharge($job);

$job = admit($rtgc, qw(run --answer never), $patient, qw(ballast thread));
is stat_of($job)->{source}, 'memory', 'a process that does not listen, and whose first thread has ended, is read';
unlike slurp('/proc/net/unix'), qr/\@rtgc\.$job->{pid}\./, 'it has no socket';
discharge($job);

$job = admit($rtgc, qw(run --backend mimalloc), $patient, 'wait');
like rtgc('leaks', $job->{pid})->{err}, qr/no report: RTGC_BACKEND=mimalloc/, 'one with no heap says why it has no report';
discharge($job);

for ([ collector => 'in a hardened service', @hardened ], [ memory => 'if a socket would be fatal', grep { $_ ne 'socket' } @hardened ],
    [ memory => 'if accepting would be', grep { $_ ne 'accept4' } @hardened ])
{
    my ($source, $name, @calls) = @$_;
    $job = admit(confined_command(\@calls, ['RTGC_ANSWER=always'], $patient, 'wait'));
    await_listener($job->{pid}) if $source eq 'collector';
    is_deeply [ stat_of($job)->{source}, discharge($job)->{status} ], [ $source, 0 ], "the $source serves $name";
}

done_testing;
