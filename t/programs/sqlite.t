# sqlite3 prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

same_under_stress('sqlite3', 'sqlite3', ':memory:', <<'END');
PRAGMA threads = 2;
CREATE TABLE t(id INTEGER PRIMARY KEY, bucket INTEGER, body TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60000)
    INSERT INTO t SELECT i, i * 7919 % 1009, printf('%d-%.*c', i * 104729 % 99991, i % 200, 'x') FROM n;
CREATE INDEX by_body ON t(body);
UPDATE t SET body = body || id WHERE id % 3 = 0;
DELETE FROM t WHERE id % 7 = 0;
SELECT bucket, count(*), sum(length(body) * id), hex(sha3(max(body))) FROM t
    GROUP BY bucket ORDER BY 3 LIMIT 20;
SELECT count(*) FROM t a JOIN t b ON a.bucket = b.id WHERE a.body < b.body;
PRAGMA integrity_check;
END

done_testing;
