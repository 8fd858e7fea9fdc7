# Only a process's own user or root gets an answer, also after a change of ids, in a container and without ptrace.
use v5.36;
use Command;
use Rtgc;
use Test::More;

plan skip_all => 'it takes root to be several users' if $> != 0;

my ($tool, $program) = copy_for_anybody();
my @as_stranger = qw(setpriv --reuid 4711 --regid 4711 --clear-groups);
my $caller = 'use IO::Socket::UNIX; $SIG{PIPE} = "IGNORE"; $s = IO::Socket::UNIX->new(Peer => "\0$ARGV[0]") or die $!;'
    . 'syswrite $s, "s"; print <$s>';

# Past the command's own check, straight to the process.
sub answer_for($address, @user) { run(@user, $^X, '-e', $caller, substr $address, 1)->{out} }
sub finds_lump($pid, @user) { !!leak_from(json_of(run(@user, $tool, qw(leaks --json), $pid))->{leaks}, '@lump') }

my $job = admit($tool, 'run', $program, qw(lump ballast nobody wait));
my $address = await_listener($job->{pid});
ok finds_lump($job->{pid}), 'root can ask a service that has changed its ids';
ok finds_lump($job->{pid}, @as_nobody), 'so can its new user, who may not read its memory';
like run(@as_stranger, $tool, 'stat', $job->{pid})->{err}, qr/belongs to another user/, 'a stranger is told why not';
like answer_for($address, @as_stranger), qr/\A.{8}only its own user or root may ask.{8}\z/s, 'and gets nothing else from it';
discharge($job);

$job = admit($tool, 'run', $program, qw(ballast seteuid wait));
like answer_for(await_listener($job->{pid}), @as_nobody), qr/only its own user/, 'a process that can be root again is not ours';
discharge($job);

$job = admit(@as_nobody, $tool, 'run', $program, qw(lump wait));
# Under Yama's ptrace_scope=1, this is the one file of those that we use that cannot be opened.
my @without_ptrace = (qw(unshare --mount sh -ec), "mount --bind /etc/shadow /proc/$job->{pid}/task/$job->{pid}/mem; exec \"\$@\"",
    'sh', @as_nobody);
my $result = run(@without_ptrace, $tool, qw(stat --json), $job->{pid});
my $stats = json_of($result);
ok $stats->{source} eq 'proc' && $stats->{heap_bytes} > 0 && $stats->{heap_bytes} < $stats->{resident_bytes},
    'without ptrace, a small process still has its memory shown';
like run(@without_ptrace, $tool, 'leaks', $job->{pid})->{err}, qr/RTGC_ANSWER=always.*root/, 'and the ways to a report named';
discharge($job);

# The program's file exists only inside.
mkdir "$scratch/inside";
chmod 0755, "$scratch/inside";
my @apart = qw(--pid --fork --kill-child --net --mount --mount-proc);
for ([ 'a container', [ 'unshare', @apart ], [] ],
    [ "a user's container", [ @as_nobody, qw(unshare --map-root-user), @apart ], [], \@as_nobody ])
{
    my ($name, $container, @askers) = @$_;
    SKIP: {
        skip "the kernel refuses $name", 1 if run(@$container, 'true')->{status};
        $job = admit(@$container, qw(sh -ec), "mount -t tmpfs none inside; cp $program inside; exec $tool run inside/patient lump ballast wait");
        ($job->{patient}) = grep { (eval { slurp("/proc/$_/status") } // '') =~ /^PPid:\t$job->{pid}$/m } map { m{(\d+)} } glob '/proc/[0-9]*';
        await_listener($job->{patient}, 1);
        for my $asker (@askers) {
            my $report = json_of(run(@$asker, $tool, qw(leaks --json), $job->{patient}));
            ok $report->{source} eq 'collector' && leak_from($report->{leaks}, '@lump'),
                "$name answers " . (@$asker ? 'its owner' : 'root') . ', with lines from its own files';
        }
        discharge($job);
    }
}

# Whoever has no id in a user namespace appears there as 65534.
SKIP: {
    my @unmapped = (@as_nobody, qw(unshare --user));
    skip 'the kernel refuses user namespaces', 1 if run(@unmapped, 'true')->{status};
    $job = admit(@unmapped, $tool, 'run', $program, qw(ballast wait));
    like answer_for(await_listener($job->{pid}), @as_stranger), qr/only its own user/, 'a stranger does not pass for nobody';
    discharge($job);
}

done_testing;
