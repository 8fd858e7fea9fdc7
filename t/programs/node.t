# node, with its JIT, thread pool and a worker, prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

# A recent libuv always opens an io_uring if it can, and that stops reclaiming.
same_under_stress('node', fixture('without-io-uring'), '/usr/bin/node', spew("$scratch/work.js", <<'END'));
const { createHash } = require('crypto');
const { promisify } = require('util');
const { Worker, isMainThread, parentPort } = require('worker_threads');
const zlib = require('zlib');

async function work(seed) {
    const hash = createHash('sha256'), kept = new Map();
    for (let round = 0; round < 25; round++) {
        const rows = Array.from({ length: 3000 }, (_, i) => ({ id: i * seed, text: 'ab'.repeat(i % 30) + round }));
        kept.set(round % 8, await promisify(zlib.gzip)(JSON.stringify(rows), { level: 1 }));
        const back = JSON.parse(await promisify(zlib.gunzip)(kept.get(round * 3 % kept.size)));
        hash.update(back.map(row => row.text.replace(/(ab)+/, run => run.length) + row.id).sort().join());
        await new Promise(resolve => setTimeout(resolve, 1));
    }
    return hash.digest('hex');
}

if (isMainThread) {
    const other = new Promise(resolve => new Worker(__filename).on('message', resolve));
    Promise.all([work(1), other]).then(results => console.log(results));
} else {
    work(2).then(result => parentPort.postMessage(result));
}
END

done_testing;
