# Running the rtgc command, and processes for it to ask, for the test scripts.
package Command;
use v5.36;
use Exporter 'import';
use JSON::PP 'decode_json';
use Rtgc;
use Time::HiRes 'sleep';

our @EXPORT = qw($rtgc $patient @as_nobody rtgc json_of await_output admit discharge line_of leak_from has_collector
    copy_for_anybody await_listener);

our $rtgc = "$build/bin/rtgc";
our $patient = fixture('patient');
our @as_nobody = qw(setpriv --reuid 65534 --regid 65534 --clear-groups);

# These tests are of the default policy.
delete $ENV{RTGC_LEAKS};

sub rtgc(@arguments) { run($rtgc, @arguments) }

sub json_of($result) {
    eval { decode_json($result->{out}) } // die "no JSON, but status $result->{status}: $result->{err}$result->{out}";
}

sub await_output($job, $pattern) {
    for (1 .. 3000) {
        my @found = -e "$job->{base}.out" ? slurp("$job->{base}.out") =~ $pattern : ();
        return $found[0] if @found;
        sleep 0.01;
    }
    die "the job did not print $pattern: ", slurp("$job->{base}.err");
}

# Starts a command that ends in t/fixtures/patient.cc, and waits until that is ready.
sub admit(@command) {
    my $job = start({}, @command);
    $job->{patient} = await_output($job, qr/^ready (\d+)\n/m);
    $job;
}

sub discharge($job) {
    kill USR1 => $job->{patient};
    finish($job);
}

sub has_collector($pid) { scalar grep { (eval { slurp($_) } // '') eq "rtgc\n" } glob "/proc/$pid/task/*/comm" }

# The abstract address at which a process listens, which knows itself as $inner.
sub await_listener($pid, $inner = $pid) {
    for (1 .. 3000) {
        return "\0$1" if slurp("/proc/$pid/net/unix") =~ / @(rtgc\.$inner\.\w+)$/m;
        sleep 0.01;
    }
    die "process $pid does not listen";
}

sub line_of($mark, $file = 'patient.cc') {
    my ($before) = slurp("$root/t/fixtures/$file") =~ m{\A(.*?)// \Q$mark\E$}ms or die "no $mark";
    1 + $before =~ tr/\n//;
}

# The first of a JSON report's entries that has a frame on the marked line.
sub leak_from($entries, $mark) {
    my $line = line_of($mark);
    (grep { grep { ($_->{file} // '') =~ /patient\.cc$/ && $_->{line} == $line } @{ $_->{frames} } } @$entries)[0];
}

# The build folder may be closed to other users. Gives the copies of the command and the patient.
sub copy_for_anybody() {
    chmod 0755, $scratch;
    mkdir "$scratch/$_" for qw(bin lib);
    run('cp', $rtgc, $patient, 'bin');
    run('cp', $library, 'lib/librtgc.so.0');
    run(qw(chmod -R a+rX bin lib));
    map { "$scratch/bin/$_" } qw(rtgc patient);
}

1;
