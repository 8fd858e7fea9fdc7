# Prints an input for a real program: generate.pl history|source|requests|page SIZE
use strict;
use warnings;

srand 1;
my @words = map { join '', map { ('a' .. 'z')[rand 26] } 0 .. 2 + rand 7 } 1 .. 2000;
sub words { join ' ', map { $words[rand @words] } 1 .. shift }

my %inputs = (
    # For git fast-import.
    history => sub {
        my @files = map { [map { words(8) } 1 .. 150] } 1 .. 20;
        for my $commit (1 .. shift) {
            printf "commit refs/heads/main\ncommitter bench <> %d +0000\ndata <<END\n%s\nEND\n", 1e9 + $commit, words(5);
            for my $index (0, 1 + int rand $#files) {
                my $lines = $files[$index];
                $lines->[rand @$lines] = words(8) for 1 .. 3;
                print join("\n", "M 644 inline file$index", 'data <<END', @$lines, 'END'), "\n";
            }
        }
    },
    source => sub {
        print "#include <$_.h>\n" for qw(stdio stdlib string);
        print "struct item { struct item *next; long key, weights[8]; char name[16]; };\n";
        for my $n (1 .. shift) {
            print "long step$n(struct item *list, long limit) {\n    long total = $n;\n";
            print "    for (struct item *i = list; i; i = i->next)\n        switch (i->key % 7) {\n";
            printf "        case %d: for (int k = 0; k < %d; k++) total += i->weights[k] * %d ^ limit >> k;\n"
                . "            if (total > limit && !strcmp(i->name, \"%s\")) printf(\"%%ld\", total); break;\n",
                $_, 2 + rand 7, rand 1000, words(1) for 0 .. 5;
            printf "        }\n    return total%s;\n}\n", $n > 1 ? ' + step' . (1 + int rand $n - 1) . '(list, total)' : '';
        }
    },
    # In Redis's protocol.
    requests => sub {
        my $count = shift;
        my @values = map { words(1 + rand 40) } 1 .. 500;
        for my $n (1 .. $count) {
            my ($key, $value) = (int rand $count / 4, $values[rand @values]);
            my @request = @{(
                ['SET', "text:$key", $value], ['APPEND', "text:$key", $value], ['DEL', "text:$key"],
                ['HSET', 'hash:' . $key % 5000, $key, $value], ['ZADD', 'rank:' . $key % 100, $n, $key],
                ['LPUSH', 'list:' . $key % 1000, $value], ['RPOP', 'list:' . $key % 2000],
            )[$n % 7]};
            print '*', scalar @request, "\r\n", map { '$' . length($_) . "\r\n$_\r\n" } @request;
        }
    },
    page => sub {
        print "<html><body>\n";
        for my $n (1 .. shift) {
            printf "<h2>%s</h2><p>%s <b>%s</b> <a href=\"#s$n\">%s</a></p>\n", words(3), words(60), words(4), words(2);
            print '<ul>', map({ '<li>' . words(6) } 1 .. 4), "</ul>\n<table border=1>";
            print '<tr>', map { '<td>' . words(3) } 1 .. 4 for 1 .. 3;
            print "</table>\n";
        }
        print "</body></html>\n";
    },
);

my ($what, $size) = @ARGV;
($inputs{$what // ''} or die "usage: $0 history|source|requests|page SIZE\n")->($size);
