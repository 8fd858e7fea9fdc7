# PostgreSQL gives the same answers with a leak in each of its processes, and all are reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

my ($bin) = reverse glob '/usr/lib/postgresql/*/bin';
delete @ENV{ grep { /^PG/ } keys %ENV };

my $work = <<'SQL';
CREATE TABLE orders AS SELECT n AS id, n * 7919 % 1000 AS customer, md5(n::text) AS note FROM generate_series(1, 30000) n;
CREATE INDEX ON orders (customer);
UPDATE orders SET note = upper(note) WHERE customer % 3 = 0;
DELETE FROM orders WHERE id % 7 = 0;
VACUUM ANALYZE orders;
CHECKPOINT;
SELECT md5(string_agg(line, '' ORDER BY line)) FROM (
    SELECT jsonb_build_object('customer', a.customer, 'pairs', count(*), 'last', max(b.note))::text AS line
    FROM orders a JOIN orders b ON a.customer = b.customer AND a.id < b.id AND a.note ~ '^[0-3]' GROUP BY a.customer) t;
DROP TABLE orders;
\echo END
SQL

# The postmaster, a back end, the checkpointer and two writers at least.
same_beside_leak('PostgreSQL', qr/[[:xdigit:]]{32}\n/, 5, sub ($label, @prefix) {
    my $data = "$scratch/$label";
    must_run(@ordinary, "$bin/initdb", qw(--no-sync --no-locale -A trust -U test -D), $data);
    my $server = start({}, @ordinary, @prefix, "$bin/postgres", '-D', $data, '-k', $data, '-c', 'listen_addresses=');
    my @address = ('-h', $data, qw(-U test -d postgres));
    wait_until(sub { run("$bin/pg_isready", @address)->{status} == 0 });
    my $client = session("$bin/psql", @address, qw(-XqAt -v ON_ERROR_STOP=1));
    return (sub { ask($client, $work) }, sub {
        my $status = end_session($client);
        kill INT => $server->{pid};
        my $result = finish($server);
        join "\n", $status | $result->{status}, $result->{err} =~ /^.*(?:rtgc|WARNING|ERROR|PANIC|by signal).*/mg;
    });
});

done_testing;
