# redis-server keeps its data through a load under RTGC_STRESS, and through a save in a forked child.
use v5.36;
use Rtgc;
use Test::More;
use Time::HiRes 'sleep';

my $port = free_port();
my $server = start_under({ RTGC_STRESS => 1 }, qw(redis-server --bind 127.0.0.1 --port), $port, '--save', '',
    qw(--enable-debug-command local --io-threads 1 --dir), $scratch);
connect_to($port);

sub redis(@command) { run(qw(redis-cli -h 127.0.0.1 -p), $port, qw(-n 1), @command)->{out} =~ s/\s+\z//r }

like slurp("/proc/$server->{pid}/maps"), qr/librtgc/, 'the server has the library';
redis('EVAL', <<'END', 0);
for i = 1, 10000 do
    redis.call('SET', 'string' .. i, string.rep(i, i % 50))
    redis.call('HSET', 'hash' .. i % 20, i, i * i)
    redis.call('ZADD', 'sorted' .. i % 20, i * 7 % 1001, 'member' .. i)
    redis.call('XADD', 'stream', i .. '-0', 'field', i)
end
END
my @keys = ('stream', (map { ("hash$_", "sorted$_") } 0 .. 19), map { "string$_" } 1 .. 10_000);
my $digest = redis(qw(DEBUG DIGEST-VALUE), @keys);
unlike $digest, qr/^0{40}$|ERR/m, 'the data is loaded';

my $load = run(qw(redis-benchmark -h 127.0.0.1 -p), $port,
    qw(-q -n 10000 -c 10 -P 10 -r 5000 -d 200 -t), 'set,get,incr,lpush,rpop,sadd,hset,zadd,mset');
is scalar(() = $load->{out} =~ /requests per second/g), 9, 'redis-benchmark completes' or diag $load->{err};
ok redis(qw(DEBUG DIGEST-VALUE), @keys) eq $digest, 'the data is intact after the load';

my $everything = redis(qw(DEBUG DIGEST));
redis('BGSAVE');
sleep 0.05 while redis(qw(INFO persistence)) =~ /rdb_bgsave_in_progress:1/;
like redis(qw(INFO persistence)), qr/rdb_last_bgsave_status:ok/, 'a forked child saves';
is redis(qw(DEBUG RELOAD NOSAVE)), 'OK', 'the save is loaded';
is redis(qw(DEBUG DIGEST)), $everything, 'and holds the same data';

redis(qw(SHUTDOWN NOSAVE));
my $result = finish($server);
is $result->{status}, 0, 'the server ends normally' or diag $result->{out}, $result->{err};
cmp_ok $result->{stats}{peak_heap_bytes}, '>', 8 << 20, 'its data was in our heap';
collected($result, 'redis-server');

done_testing;
