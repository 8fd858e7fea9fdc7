# Running programs with and without the library, for the test scripts.
package Rtgc;
use v5.36;
use Cwd 'abs_path';
use Exporter 'import';
use File::Basename 'dirname';
use File::Temp 'tempdir';
use IO::Socket::INET;
use JSON::PP 'decode_json';
use POSIX '_exit';
use Test::More;
use Time::HiRes 'sleep';

our @EXPORT = qw($root $build $library $scratch fixture slurp spew start finish run under start_under
    same_under_stress free_port connect_to collected);

our $root = abs_path(dirname(__FILE__) . '/../..');
our $build = $ENV{T_BUILD} // "$root/build";
our $library = "$build/librtgc.so";
our $scratch = tempdir(CLEANUP => 1);

my ($serial, %running) = (0);
END { local $?; kill KILL => keys %running }

sub fixture($name) { "$build/t/fixtures/$name" }

sub slurp($path) {
    open my $file, '<', $path or die "$path: $!";
    local $/;
    scalar <$file>;
}

sub spew($path, $text) {
    open my $file, '>', $path or die "$path: $!";
    print $file $text;
    close $file or die "$path: $!";
    $path;
}

# Starts a command in the scratch folder with extra environment variables; undef removes one.
sub start($environment, @command) {
    my $job = { base => "$scratch/job" . ++$serial };
    $job->{pid} = fork // die "fork: $!";
    if (!$job->{pid}) {
        %ENV = (%ENV, %$environment);
        delete @ENV{ grep { !defined $environment->{$_} } keys %$environment };
        chdir $scratch;
        open STDOUT, '>', "$job->{base}.out";
        open STDERR, '>', "$job->{base}.err";
        exec { $command[0] } @command or _exit(127);
    }
    $running{ $job->{pid} } = 1;
    $job;
}

# Waits for a job. Gives its status, out and err, the statistics of its first process, and those of all of them.
sub finish($job) {
    waitpid $job->{pid}, 0;
    delete $running{ $job->{pid} };
    my %result = (pid => $job->{pid}, status => $?, map { $_ => slurp("$job->{base}.$_") } qw(out err));
    my %stats = map { /(\d+)\.json$/ => decode_json(slurp($_)) } grep { -s } glob "$job->{base}.*.json";
    return { %result, stats => $stats{ $job->{pid} }, all_stats => [ values %stats ] };
}

sub start_under($environment, @command) {
    start({ LD_PRELOAD => $library, RTGC_STATS => "$scratch/job" . ($serial + 1) . '.%p.json', %$environment },
        @command);
}

sub run(@command) { finish(start({}, @command)) }
sub under($environment, @command) { finish(start_under($environment, @command)) }

# Passes if some process of a finished job completed enough cycles to have freed a block, and none gave up.
sub collected($result, $name) {
    my ($cycles) = sort { $b <=> $a } 0, map { $_->{cycles} } @{ $result->{all_stats} };
    cmp_ok $cycles, '>=', 2, "$name: cycles completed ($cycles)";
    is join('', map { $_->{stopped_reason} } @{ $result->{all_stats} }), '', "$name: reclaiming never stopped";
}

sub same_under_stress($name, @command) {
    my $plain = run(@command);
    ok $plain->{status} == 0 && length $plain->{out}, "$name works without the library" or diag $plain->{err};
    my $stressed = under({ RTGC_STRESS => 1 }, @command);
    is $stressed->{status}, 0, "$name: succeeds under RTGC_STRESS";
    is $stressed->{out}, $plain->{out}, "$name: prints the same";
    is $stressed->{err}, $plain->{err}, "$name: prints the same on standard error";
    collected($stressed, $name);
    $stressed;
}

sub free_port() { IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 1)->sockport }

# Connects to a server that the test has just started on loopback.
sub connect_to($port) {
    for (1 .. 1500) {
        my $socket = IO::Socket::INET->new(PeerAddr => '127.0.0.1', PeerPort => $port);
        return $socket if $socket;
        sleep 0.02;
    }
    die "nothing listens on port $port";
}

1;
