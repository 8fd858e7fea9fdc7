# Builds a concordance of random text, prunes it and prints its most used words.
use strict;
use warnings;

srand 1;
my @words = map { join '', map { ('a' .. 'z')[rand 26] } 0 .. 2 + rand 7 } 1 .. 20000;
my %places;
for my $number (1 .. $ARGV[0]) {
    my $line = join ' ', map { $words[rand rand @words] } 1 .. 8;
    $line =~ s/\b([aeiou]\w+)/\u$1/g;
    for my $word (split ' ', $line) {
        my $list = $places{$word} //= [];
        push @$list, { line => $number, context => "$word: $line" };
        splice @$list, 0, 6 if @$list > 12;
    }
}
my @ranked = sort { @{$places{$b}} <=> @{$places{$a}} or $a cmp $b } keys %places;
print "$_ $places{$_}[-1]{context}\n" for splice @ranked, 0, 100;
