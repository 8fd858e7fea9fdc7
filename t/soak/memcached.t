# memcached, with its worker threads, gives the same answers under RTGC_STRESS as without the library.
use v5.36;
use Rtgc;
use Test::More;

chmod 0777, $scratch;

# Each client has its own keys, checks every answer against its model, and prints a digest of them all.
my $client = spew("$scratch/client.pl", <<'END');
use v5.36;
use Digest::MD5;
use IO::Socket::INET;

my ($port, $id) = @ARGV;
my ($digest, $socket, %model) = Digest::MD5->new;
srand $id;
for my $step (0 .. 40_000) {
    $socket = IO::Socket::INET->new("127.0.0.1:$port") or die $! if $step % 500 == 0;
    my ($key, $choice) = ("key$id-" . int rand 2000, rand);
    if ($choice < 0.4) {
        $model{$key} = "$step," x (1 + int rand 600);
        print $socket "set $key 0 0 " . length($model{$key}) . "\r\n$model{$key}\r\n";
        <$socket> eq "STORED\r\n" or die "$key was not stored";
    } elsif ($choice < 0.5) {
        print $socket "delete $key\r\n";
        <$socket> eq (delete $model{$key} ? "DELETED\r\n" : "NOT_FOUND\r\n") or die "$key was not deleted";
    } else {
        print $socket "get $key\r\n";
        my $answer = do { local $/ = "END\r\n"; <$socket> };
        $answer eq ($model{$key} ? "VALUE $key 0 " . length($model{$key}) . "\r\n$model{$key}\r\n" : '') . "END\r\n"
            or die "$key is wrong";
        $digest->add($answer);
    }
}
say $digest->hexdigest;
END

sub serve($name, $start) {
    my $port = free_port();
    my $server = $start->(qw(memcached -l 127.0.0.1 -U 0 -t 4 -m 256 -p), $port, $> == 0 ? qw(-u nobody) : ());
    connect_to($port);
    my @clients = map { finish($_) } map { start({}, $^X, $client, $port, $_) } 1 .. 4;
    is "$_->{status} $_->{err}", '0 ', "$name: a client got the answers that it expected" for @clients;
    kill TERM => $server->{pid};
    my $result = finish($server);
    is "$result->{status} $result->{err}", '0 ', "$name: memcached ends normally";
    return { %$result, answers => [ map { $_->{out} } @clients ] };
}

my $plain = serve('plain', sub (@command) { start({}, @command) });
my $stressed = serve('stressed', sub (@command) { start_under({ RTGC_STRESS => 1 }, @command) });
is_deeply $stressed->{answers}, $plain->{answers}, 'the answers are the same';
collected($stressed, 'memcached');

done_testing;
