# The packages are fit for Debian. From them, and outside the checkout, an operator sees a server's memory level off and
# finds the line that leaks.
use v5.36;
use Command;
use List::Util 'max';
use Rtgc;
use Test::More;

delete $ENV{LD_LIBRARY_PATH};

my $result = run("$root/packaging/build", $build, 'packages');
my @packages = glob "$scratch/packages/*.deb";
is_deeply [ map { m{([^/_]+)_[^/]*$} } @packages ], [qw(librtgc-dev librtgc0 rtgc)], 'three packages are built' or die $result->{err};
my $lintian = start({ HOME => $scratch }, qw(lintian --allow-root), @packages);

is run(qw(dpkg-deb --extract), $_, 'system')->{status}, 0, 'a package unpacks' for @packages;
like run(qw(dpkg-deb --field), $packages[2], 'Depends')->{out}, qr/libdw1.*librtgc0 \(= /, 'the command brings what it needs';
unlike run(qw(dpkg-deb --field), $packages[1], 'Depends')->{out}, qr/libdw|libelf/, 'the library does without elfutils';
like run(qw(man -M system/usr/share/man), $_, 'rtgc')->{out}, qr/RTGC_LEAK_ONLY/, "rtgc($_) is there" for 1, 7;

my $tool = "$scratch/system/usr/bin/rtgc";
run('cp', fixture('leaky-server'), 'server');
my $server = start({}, $tool, qw(run ./server));
my $client = connect_to(await_output($server, qr/(\d+)\n/));
like slurp("/proc/$server->{pid}/maps"), qr{\Q$scratch\E/system/usr/lib/librtgc}, 'the server has the packaged library';

# Each round leaks 100 MiB.
my @rounds = map {
    print $client "50000\n";
    <$client> eq "ok\n" or die 'the server has failed';
    json_of(run($tool, qw(stat --json), $server->{pid}));
} 1 .. 8;
my @resident = map { $_->{resident_bytes} >> 20 } @rounds;
cmp_ok max(@resident), '<', 300, "its memory levels off: @resident MiB";
cmp_ok $rounds[-1]{reclaimed_bytes}, '>', 450 << 20, 'because its leak is reclaimed';

my $report = run($tool, 'leaks', $server->{pid})->{out};
my $leak = line_of('the leak', 'leaky-server.cc');
like $report, qr/^Leak 1: .*\n +root cause: .*\n( +its site .*\n)? +#0 shop::Server::login\(unsigned int\) \S+server\.cc:$leak$/m,
    'the report starts with the function and the line';
like $report, qr/its site is convicted.*reclaimed so far/, 'and says what has been reclaimed';
for (1, 2) {
    print $client "50000\n";
    is scalar <$client>, "ok\n", 'the server still serves';
    run($tool, 'leaks', $server->{pid});
}
my $after = json_of(run($tool, qw(stat --json), $server->{pid}));
ok !$after->{acquitted_sites} && $after->{reclaimed_bytes} > $rounds[-1]{reclaimed_bytes} + (50 << 20),
    "the reports' reading of its garbage has not passed for use";
kill TERM => $server->{pid};
finish($server);

like run($tool, qw(run --leaks report), $patient, 'lump')->{err}, qr/at \S+patient\.cc:\d+/, 'the library finds the command';

$result = finish($lintian);
is_deeply [ grep { !/: no-copyright-file$/ } split /\n/, $result->{out} ], [], 'lintian finds nothing';
like $result->{out}, qr/no-copyright-file/, 'but the missing licence' or diag $result->{err};

done_testing;
