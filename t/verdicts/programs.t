# Debian programs that hide pointers keep their data at default settings, while a leak beside them is bounded. All but
# ctypes do so on the evidence alone, with the table of libraries switched off.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $prolog = spew("$scratch/atoms.pl", <<'END');
await_leak :- getenv('T_LEAKER_REPORTS', Folder), current_prolog_flag(pid, Pid), atomic_list_concat([Folder, /, Pid], Link),
    repeat, sleep(0.05), read_link(Link, Text, _), sub_atom(Text, _, _, _, peak), !.
add(From, To) :- forall(between(From, To, I), (atom_concat(k, I, Name), Fact =.. [Name, I], assertz(Fact))).
main :- add(1, 70000), await_leak, add(70001, 80000),
    aggregate_all(sum(X), (between(1, 80000, I), atom_concat(k, I, Name), call(Name, X)), Sum), print(Sum), nl.
END

my $python = <<'END';
import ctypes, os, time
libc = ctypes.CDLL(None)
libc.malloc.restype = ctypes.c_void_p
addresses = []
for number in range(100000):
    addresses.append(libc.malloc(1000))
    ctypes.memset(addresses[-1], number % 200 + 2, 1000)
link = "%s/%d" % (os.environ["T_LEAKER_REPORTS"], os.getpid())
while not os.path.islink(link) or "peak" not in os.readlink(link):
    time.sleep(0.05)
print(sum(ctypes.string_at(at, 1000) != bytes([n % 200 + 2]) * 1000 for n, at in enumerate(addresses)), "wrong")
END

for my $count (100, 300_000) {
    my $result = by_default({ RTGC_LEAK_LIBRARIES => 0 }, fixture('patterns'), $count, $LEAKED);
    like $result->{out}, qr/^$count intact/, "fontconfig: all $count patterns are intact";
    cmp_ok peak_of($result), '<', $count / 2000 + 240, 'fontconfig: the leak is bounded';
}

my $result = beside_leak('SWI-Prolog', 0, 100, 'swipl', qw(-g main -t halt), $prolog);
is $result->{out}, 80000 * 80001 / 2 . "\n", 'SWI-Prolog: every fact is there' or diag $result->{err};

is beside_leak('ctypes', 1, 150, '/usr/bin/python3', '-c', $python)->{out}, "0 wrong\n",
    "ctypes: blocks that are known only by Python's integers survive";

done_testing;
