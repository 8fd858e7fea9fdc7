# Comparing a real program without the library, and with it at default settings beside a thread that leaks.
package Leaking;
use v5.36;
use Exporter 'import';
use File::Copy 'cp';
use IPC::Open2 'open2';
use JSON::PP 'decode_json';
use List::Util 'uniq';
use Rtgc;
use Test::More;
use Time::HiRes 'sleep';

our @EXPORT = qw(@ordinary must_run wait_until session ask end_session same_beside_leak same_rounds_beside_leak);

my ($LEAKED_MIB, $MOST_RESIDENT_MIB, $FEWEST_ROUNDS, $MOST_SECONDS) = (2048, 768, 3, 600);

# Goes in front of a server's command. That user may be unable to read the build folder, so the libraries are copied.
our @ordinary = $> == 0 ? qw(setpriv --reuid nobody --regid nogroup --clear-groups) : ();
chmod 0777, $scratch;
my @preloaded = map { my $copy = "$scratch/" . s{.*/}{}r; cp($_, $copy) && chmod(0755, $copy) or die "$_: $!"; $copy }
    $library, fixture('libleaker.so');

delete @ENV{ grep { /^RTGC_/ && $_ ne 'RTGC_BACKEND' } keys %ENV };
$ENV{HOME} = $scratch;

# By dying, so that the servers are ended.
sub give_up($signal, @) { die "ended by SIG$signal\n" }
@SIG{qw(ALRM PIPE TERM INT)} = (\&give_up) x 4;
alarm $MOST_SECONDS;
my %sessions;
END { local $?; kill KILL => keys %sessions }

sub must_run(@command) {
    my $result = run(@command);
    die "@command: $result->{out}$result->{err}" if $result->{status};
}

sub wait_until($ready) { sleep 0.05 until $ready->() }

# Starts a program that answers what it reads, and ends each answer with a line "END".
sub session(@command) {
    my %session;
    $session{pid} = open2($session{from}, $session{to}, 'env', '-C', $scratch, @command);
    $sessions{ $session{pid} } = 1;
    \%session;
}

sub ask($session, $question) {
    say { $session->{to} } $question;
    my $answer = '';
    while (my $line = readline $session->{from}) {
        return $answer if $line eq "END\n";
        $answer .= $line;
    }
    die 'the program ended with status ' . end_session($session) . " after saying: $answer";
}

sub end_session($session) {
    close $session->{to};
    waitpid $session->{pid}, 0;
    delete $sessions{ $session->{pid} };
    $?;
}

sub reports_in($folder) { map { s{.*/}{}r => decode_json(readlink) } glob "$folder/*" }

sub leaking_is_over($folder) {
    my %reports = reports_in($folder);
    grep({ %$_ } values %reports) && !grep { !%{ $reports{$_} } && -e "/proc/$_/exe" } keys %reports;
}

# Repeats a round of work until $enough says so. Gives the distinct answers, and how the program ended.
sub work($start, $label, $enough, @prefix) {
    my ($round, $end) = $start->($label, @prefix);
    my @answers;
    push @answers, $round->() until @answers >= $FEWEST_ROUNDS && $enough->();
    note "$label: ", scalar @answers, ' rounds';
    return { answers => [ uniq @answers ], end => $end->() };
}

# $start gets a label and a prefix for the program's command. It returns two functions: one does a round of work and
# gives the answer, which must match $expected, and the other ends the program and gives its status and complaints.
# At least $processes processes must live to leak all that they will.
sub same_beside_leak($name, $expected, $processes, $start) {
    my $plain = work($start, 'plain', sub { 1 }, 'env');
    like join('|', @{ $plain->{answers} }), qr/\A$expected\z/, "$name works without the library";
    is $plain->{end}, 0, "$name ends normally without the library";

    my $folder = "$scratch/reports";
    mkdir $folder and chmod 0777, $folder or die "$folder: $!";
    my $leaking = work($start, 'leaking', sub { leaking_is_over($folder) },
        'env', "LD_PRELOAD=@preloaded", "T_LEAKER_REPORTS=$folder", "T_LEAKER_MIB=$LEAKED_MIB");
    is_deeply $leaking, $plain, "$name gives the same answers beside a leak, and ends in the same way";

    my %reports = reports_in($folder);
    my @finished = grep { %$_ } values %reports;
    cmp_ok scalar @finished, '>=', $processes, "$name: " . @finished . " of its processes leaked to the end";
    for (@finished) {
        my ($peak, $reclaimed) = ($_->{peak_bytes} >> 20, $_->{reclaimed_bytes} >> 20);
        is $_->{stopped_reason}, '', "$name: reclaiming never stopped";
        cmp_ok $peak, '<', $MOST_RESIDENT_MIB, "$name: memory stayed bounded ($peak MiB)";
        cmp_ok $reclaimed, '>', $LEAKED_MIB - $MOST_RESIDENT_MIB, "$name: the leak was reclaimed ($reclaimed MiB)";
    }
}

# For a program that prints a digest for each line that it reads. The prefix goes after the words in @$wrapper.
sub same_rounds_beside_leak($name, $wrapper, @command) {
    same_beside_leak($name, qr/[[:xdigit:]]{32}\n/, 1, sub ($, @prefix) {
        my $program = session(@$wrapper, @prefix, @command);
        return (sub { ask($program, '') }, sub { end_session($program) });
    });
}

1;
