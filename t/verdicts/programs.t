# Debian programs that hide pointers keep their data at default settings, while a leak beside them is bounded. They do
# so on the evidence alone, and with the table of libraries.
use v5.36;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;
use Verdicts;

my $LEAKED = 400;

# The program must wait for the leak to end before it looks at its data.
sub beside_leak($name, $table, $live, @command) {
    my $reports = "$scratch/$name-$table" =~ tr/ /-/r;
    mkdir $reports;
    my $result = by_default({ LD_PRELOAD => "$library:" . fixture('libleaker.so'), T_LEAKER_REPORTS => $reports,
        T_LEAKER_MIB => $LEAKED, RTGC_LEAK_LIBRARIES => $table }, @command);
    my $leak = decode_json(readlink "$reports/$result->{pid}" // '{}');
    ok $leak->{reclaimed_bytes} > $LEAKED / 3 * $MIB && $leak->{peak_bytes} < ($live + 260) * $MIB,
        "$name, table $table: the leak is bounded" or diag explain $leak, $result->{err};
    $result;
}

my $perl_prelude = <<'END';
use DB_File;
sub await_leak { select undef, undef, undef, 0.05 until readlink("$ENV{T_LEAKER_REPORTS}/$$") =~ /peak/ }
sub open_table { $DB_BTREE->{cachesize} = 256 << 20; tie %h, 'DB_File', $ARGV[0], $_[0], 0600, $DB_BTREE or die $! }
sub key { $ARGV[1] ? sprintf '%08d', $_[0] : "k$_[0]" }
sub fill { $h{ key $_ } = "$_," x 70 for 1 .. 200_000 }
sub check { print scalar(grep { $h{ key $_ } ne "$_," x 70 } 1 .. 200_000), " wrong\n" }
END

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

# The table only spares the search, so one program shows it.
for my $table (0, 1) {
    my $result = beside_leak('Berkeley DB', $table, 200, $^X, '-e', "$perl_prelude open_table(O_RDWR | O_CREAT); fill; await_leak; check",
        "$scratch/random-$table.db", 0);
    is $result->{out}, "0 wrong\n", "Berkeley DB, table $table: every record is right";
    like verdict_on($result, qr/libdb/), $table ? qr/^acquitted: Berkeley DB/ : qr/^acquitted: (its blocks|the program)/,
        "Berkeley DB, table $table: its cache is acquitted";

    next if $table;

    my @file = ("$scratch/ordered-$table.db", 1);
    beside_leak('Berkeley DB in key order', $table, 200, $^X, '-e', "$perl_prelude open_table(O_RDWR | O_CREAT); fill; await_leak; untie %h", @file);
    is run($^X, '-e', "$perl_prelude open_table(O_RDONLY); check", @file)->{out}, "0 wrong\n",
        "Berkeley DB in key order, table $table: another process reads every record";

    for my $count (100, 300_000) {
        $result = by_default({ RTGC_LEAK_LIBRARIES => $table }, fixture('patterns'), $count, $LEAKED);
        like $result->{out}, qr/^$count intact/, "fontconfig, table $table: all $count patterns are intact";
        cmp_ok peak_of($result), '<', $count / 2000 + 240, "fontconfig, table $table: the leak is bounded";
    }

    $result = beside_leak('SWI-Prolog', $table, 100, 'swipl', qw(-g main -t halt), $prolog);
    is $result->{out}, 80000 * 80001 / 2 . "\n", "SWI-Prolog, table $table: every fact is there" or diag $result->{err};
}

is beside_leak('ctypes', 1, 150, '/usr/bin/python3', '-c', $python)->{out}, "0 wrong\n",
    "ctypes: blocks that are known only by Python's integers survive";

done_testing;
