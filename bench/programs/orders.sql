-- Fills, indexes, rewrites and queries an in-memory database of :rows orders.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, amount INTEGER, note TEXT);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :rows)
INSERT INTO orders SELECT i, 'customer' || (i * 7919 % 10007), i * 104729 % 1000, printf('%.*c', i % 200, 'x') FROM n;
CREATE INDEX by_customer ON orders (customer, amount);
UPDATE orders SET note = upper(note) || customer WHERE id % 3 = 0;
DELETE FROM orders WHERE amount < 200;
SELECT customer, sum(amount), length(group_concat(note)) FROM orders GROUP BY customer ORDER BY 2 DESC, 1 LIMIT 20;
SELECT count(DISTINCT replace(note, 'x', customer)) FROM orders WHERE id % 5 = 0;
SELECT sum(json_extract(json_object('amount', amount, 'note', note), '$.amount')) FROM orders;
