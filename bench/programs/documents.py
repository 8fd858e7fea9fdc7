"""Threads build, serialise, parse and index JSON documents."""
import collections
import concurrent.futures
import json
import random
import sys
import zlib

THREADS = 4


def index_documents(seed):
    chance = random.Random(seed)
    words = ["w%x" % chance.getrandbits(24) for _ in range(3000)]
    kept, index = {}, collections.defaultdict(list)
    for number in range(int(sys.argv[1]) // THREADS + 1):
        body = " ".join(chance.choices(words, k=20)) * chance.randrange(1, 20)
        document = json.loads(json.dumps({"id": number, "body": body, "scores": list(range(number % 90))}))
        kept[chance.randrange(4000)] = document
        for word in document["body"].split()[:10]:
            index[word].append(number)
    return zlib.crc32(json.dumps([kept, index], sort_keys=True).encode())


with concurrent.futures.ThreadPoolExecutor(THREADS) as pool:
    print(list(pool.map(index_documents, range(THREADS))))
