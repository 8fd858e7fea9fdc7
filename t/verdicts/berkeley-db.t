# Berkeley DB links its cache by offsets. It keeps its data at default settings, while a leak beside it is bounded.
use v5.36;
use Rtgc;
use Test::More;
use Verdicts;

my $perl_prelude = <<'END';
use DB_File;
sub await_leak { select undef, undef, undef, 0.05 until readlink("$ENV{T_LEAKER_REPORTS}/$$") =~ /peak/ }
sub open_table { $DB_BTREE->{cachesize} = 256 << 20; tie %h, 'DB_File', $ARGV[0], $_[0], 0600, $DB_BTREE or die $! }
sub key { $ARGV[1] ? sprintf '%08d', $_[0] : "k$_[0]" }
sub fill { $h{ key $_ } = "$_," x 70 for 1 .. 200_000 }
sub check { print scalar(grep { $h{ key $_ } ne "$_," x 70 } 1 .. 200_000), " wrong\n" }
END

# On the evidence alone, and with the table of libraries.
for my $table (0, 1) {
    my $result = beside_leak('Berkeley DB', $table, 200, $^X, '-e', "$perl_prelude open_table(O_RDWR | O_CREAT); fill; await_leak; check",
        "$scratch/random-$table.db", 0);
    is $result->{out}, "0 wrong\n", "Berkeley DB, table $table: every record is right";
    like verdict_on($result, qr/libdb/), $table ? qr/^acquitted: Berkeley DB/ : qr/^acquitted: (its blocks|the program)/,
        "Berkeley DB, table $table: its cache is acquitted";
}

my @file = ("$scratch/ordered.db", 1);
beside_leak('Berkeley DB in key order', 0, 200, $^X, '-e', "$perl_prelude open_table(O_RDWR | O_CREAT); fill; await_leak; untie %h", @file);
is run($^X, '-e', "$perl_prelude open_table(O_RDONLY); check", @file)->{out}, "0 wrong\n",
    'Berkeley DB in key order: another process reads every record';

done_testing;
