// Encodes, hashes, compresses and caches messages. Buffers and native objects come from malloc.
const crypto = require("crypto");
const zlib = require("zlib");

const cache = new Map();
const all = crypto.createHash("sha1");
for (let i = 0; i < Number(process.argv[2]); i++) {
    const text = JSON.stringify({ id: i, tags: Array.from({ length: i % 40 }, (_, k) => `tag${(i * k) % 997}`) });
    const message = Buffer.alloc(200 + ((i * 7919) % 4000), text);
    cache.set((i * 31) % 10007, message);
    all.update(crypto.createHash("md5").update(text).digest());
    if (i % 50 === 0)
        all.update(zlib.inflateSync(zlib.deflateSync(message)));
}
console.log(cache.size, all.digest("hex"));
