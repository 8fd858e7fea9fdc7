# Judges the conditions that workloads declare with BENCH_TARGET:
#     [geomean | worst] EXPRESSION (<= | >=) BOUND
# The expression is arithmetic on terms {GROUP/VARIANT/PEER FIGURE}, with min and max. It is worked out for each round, and the median
# is judged. With geomean or worst, a * in the terms ranges over the cases that were run.
package Targets;
use v5.30;
use warnings;
use utf8;
use List::Util qw(max min reduce sum);
use Results;
use Tables;

my $term = qr/\{(\S+) (\w+)\}/;

# Its value in each round; nothing if a term was not measured.
sub evaluate {
    my ($results, $expression) = @_;
    my @terms;
    my $code = $expression =~ s/$term/push @terms, [$results->series($1, $2)]; "\$_[$#terms]"/ger;
    my $function = eval "sub { $code }" or die "bad target expression: $expression\n";
    return map {
        my $round = $_;
        # Division by zero.
        eval { $function->(map { $_->[$round] } @terms) } // ($terms[0][$round] ? 9**9**9 : 0)
    } 0 .. min(map { $#$_ } @terms);
}

# The values by round, and a remark.
sub fold {
    my ($results, $how, $expression, $sign) = @_;
    my ($before, $after) = $expression =~ /\{([^\s*]*)\*(\S*) / or die "no * in the target: $expression\n";
    my %values = map { $_ => [evaluate($results, $expression =~ s/\{[^\s*]*\K\*/$_/gr)] }
        map { /^\Q$before\E(.*)\Q$after\E$/ } $results->names;
    my @members = grep { $values{$_}->@* } sort keys %values or return [];
    if ($how eq 'worst') {
        my %badness = map { $_ => $sign * Results::median($values{$_}->@*) } @members;
        my $worst = reduce { $badness{$b} > $badness{$a} ? $b : $a } @members;
        return $values{$worst}, ", $worst";
    }
    my @means = map { my $round = $_; exp(sum(map { log $values{$_}[$round] } @members) / @members) }
        0 .. min map { $values{$_}->$#* } @members;
    return \@means, ', of ' . @members;
}

sub judge {
    my ($results, $target) = @_;
    my ($how, $expression, $relation, $bound) = $target->{condition} =~ /^(?:(geomean|worst) )?(.*) ([<>]=) (\S+)$/
        or die "bad target: $target->{condition}\n";
    my $sign = $relation eq '<=' ? 1 : -1;
    my ($values, $remark) = $how ? fold($results, $how, $expression, $sign) : [evaluate($results, $expression)];
    return unless @$values;
    return [$target->{title}, ($sign > 0 ? '≤' : '≥') . " $bound", Tables::spread(@$values) . ($remark // ''),
        $sign * Results::median(@$values) <= $sign * $bound ? 'met' : 'MISSED'];
}

sub table {
    my ($results, @targets) = @_;
    my @rows = map { judge($results, $_) } @targets;
    my $met = grep { $_->[-1] eq 'met' } @rows;
    return "## Targets\n\n" . (@rows ? Tables::markdown([qw(target bound measured verdict)], @rows) . "\n" : '')
        . sprintf "%d met, %d missed, %d not measured.\n", $met, @rows - $met, @targets - @rows;
}

1;
