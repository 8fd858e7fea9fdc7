# A program that never exits is reported on while it runs, and one that hides pointers is told so.
use v5.36;
use Reports;
use Rtgc;
use Test::More;
use Time::HiRes 'sleep';

my %often = (RTGC_LEAKS => 'report', RTGC_LEAK_INTERVAL => '10ms');

sub await($job, $stream, $pattern) {
    for (1 .. 3000) {
        my $text = -e "$job->{base}.$stream" ? slurp("$job->{base}.$stream") : '';
        return $text if $text =~ $pattern;
        sleep 0.01;
    }
    '';
}

my $job = start_under(\%often, $leaker, 'serve');
my $text = await($job, 'err', qr/so far: 10000 bytes.*lose_buffers/s);
is_deeply by_function(sites($text)), { lose_buffers => [ 10000, 10 ] }, "an idle server's leak is reported";
sleep 1.2;
kill TERM => $job->{pid};
is scalar(() = finish($job)->{err} =~ /so far: 10000 /g), 1, 'once, while it does not grow';

$job = start_under(\%often, $leaker, 'daemon');
my ($child) = await($job, 'out', qr/\n/) =~ /(\d+)/ or die 'no child';
like await($job, 'err', qr/lose_buffers/), qr/process $child so far/, 'so is that of a forked child';
kill TERM => $child;
finish($job);

$job = start_under(\%often, $leaker, 'hidden', "$scratch/go");
await($job, 'err', qr/hide_block/);
spew("$scratch/go", '');
my $result = finish($job);
like $result->{err}, qr/it hides pointers.*RTGC_LEAKS=reclaim is not safe/, 'freeing a reported block brings a warning';
like $result->{err}, qr/hidden pointer was allocated at\n.*#0 hide_block/, 'with the site';
is_deeply [ $result->{status}, @{ $result->{stats} }{qw(hidden_pointers leaked_blocks)} ], [ 0, 1, 0 ],
    'and it is no leak at exit';

done_testing;
