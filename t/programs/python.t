# Debian's python3, with threads, prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

my $script = spew("$scratch/work.py", <<'END');
import collections, concurrent.futures, decimal, hashlib, json, pickle, random, re, subprocess, zlib

def work(seed):
    rng, digest, kept = random.Random(seed), hashlib.sha256(), collections.deque(maxlen=20)
    for step in range(60):
        table = {f"key{rng.getrandbits(20)}": [rng.random(), "x" * rng.randrange(900)] for _ in range(200)}
        kept.append(zlib.compress(pickle.dumps(table), 1))
        text = json.dumps(pickle.loads(zlib.decompress(rng.choice(kept))), sort_keys=True)
        digest.update(re.sub(r"x+", lambda run: str(len(run[0])), text).encode())
        digest.update(str(decimal.Decimal(step).sqrt()).encode())
    return digest.hexdigest()

with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(*pool.map(work, range(4)), sep="\n")
print(subprocess.check_output(["echo", "a child"]))
END
same_under_stress('python3', '/usr/bin/python3', $script);
same_under_stress('python3 with every object in malloc', qw(env PYTHONMALLOC=malloc /usr/bin/python3), $script);

done_testing;
