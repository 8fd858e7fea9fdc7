# MariaDB, with the asynchronous I/O that it ships with, gives the same answers beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

my $work = <<'SQL';
CREATE TABLE orders (id INT PRIMARY KEY, customer INT, note TEXT, KEY (customer)) ENGINE InnoDB;
INSERT INTO orders SELECT seq, seq * 7919 % 1000, REPEAT(MD5(seq), 4) FROM seq_1_to_20000;
UPDATE orders SET note = UPPER(note) WHERE customer % 3 = 0;
DELETE FROM orders WHERE id % 7 = 0;
FLUSH TABLES orders FOR EXPORT;
UNLOCK TABLES;
SELECT MD5(GROUP_CONCAT(line ORDER BY line)) FROM (
    SELECT JSON_OBJECT('customer', a.customer, 'pairs', COUNT(*), 'last', MD5(MAX(BINARY b.note))) AS line
    FROM orders a JOIN orders b ON a.customer = b.customer AND a.id < b.id AND a.note RLIKE '^[0-3]' GROUP BY a.customer) t;
DROP TABLE orders;
SELECT @@innodb_use_native_aio;
SELECT 'END';
SQL

# The second line of the answer says whether the kernel has let it use io_uring or native AIO.
same_beside_leak('MariaDB', qr/[[:xdigit:]]{32}\n[01]\n/, 1, sub ($label, @prefix) {
    my $data = "$scratch/$label";
    my @options = ('--no-defaults', "--datadir=$data", "--tmpdir=$scratch", "--socket=$data/socket", '--skip-networking');
    must_run(@ordinary, 'mariadb-install-db', @options, '--auth-root-authentication-method=normal');
    my $server = start({}, @ordinary, @prefix, '/usr/sbin/mariadbd', @options);
    my @client = (qw(mariadb --no-defaults --protocol=socket --user=root --batch --skip-column-names --unbuffered),
        "--socket=$data/socket", 'test');
    wait_until(sub { run(@client, '-e', 'SELECT 1')->{status} == 0 });
    my $client = session(@client);
    return (sub { ask($client, $work) }, sub {
        my $status = end_session($client);
        kill TERM => $server->{pid};
        my $result = finish($server);
        note $result->{err} =~ /^.*(?:uring|AIO).*\n/mg;
        join "\n", $status | $result->{status}, $result->{err} =~ /^.*(?:rtgc:|ERROR).*/mg;
    });
});

done_testing;
