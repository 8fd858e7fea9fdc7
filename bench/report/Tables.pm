# The Markdown tables: one for each group of cases.
package Tables;
use v5.30;
use warnings;
use utf8;
use List::Util qw(any max min pairs uniq);
use Results;

use constant NOISE => 'noise/spin/glibc';

sub digits {
    my ($value) = @_;
    return abs $value >= 100 ? sprintf '%.0f', $value : 0 + sprintf '%.3g', $value;
}

my %units = (
    ns => [s => 1e9, ms => 1e6, 'µs' => 1e3, ns => 1],
    bytes => [GiB => 2**30, MiB => 2**20, KiB => 2**10, B => 1],
    percent => ['%' => 1],
);

sub quantity {
    my ($figure, $value) = @_;
    my @units = pairs @{ $units{ $figure =~ s/.*_//r } // return digits($value) };
    my ($unit) = (grep({ $value >= $_->[1] } @units), $units[-1]);
    return digits($value / $unit->[1]) . " $unit->[0]";
}

# A median with the least and greatest value.
sub spread {
    return digits(Results::median(@_)) . (@_ > 1 ? ' (' . digits(min @_) . '–' . digits(max @_) . ')' : '');
}

sub markdown {
    my ($header, @rows) = @_;
    my @widths = map { my $column = $_; max map { length $_->[$column] } $header, @rows } keys @$header;
    my $line = sub { '| ' . join(' | ', map { sprintf '%-*s', $widths[$_], $_[$_] } keys @_) . " |\n" };
    return join '', map { $line->(@$_) } $header, [map { '-' x $_ } @widths], @rows;
}

sub heading {
    my ($results) = @_;
    my $context = $results->{context};
    my ($processor) = map { /^model name\s*: (.*)/ } do { open my $file, '<', '/proc/cpuinfo'; <$file> };
    return "# Benchmark results\n\n$context->{date}, $context->{num_cpus} cores of $processor, Linux $context->{kernel}"
        . ($context->{settings} ? ", with $context->{settings}" : '') . ".\n"
        . ($context->{quick} ? "**A quick run: the sizes are tiny, and the figures and verdicts mean nothing.**\n" : '')
        . "A cell gives the median of the rounds, then × the ratio to the case's first peer: median (least–greatest).\n";
}

sub shows_stalls {
    my ($case) = @_;
    return any { /^stall_|_max_ns$|pause/ } $case->{shows}->@*;
}

sub cell {
    my ($results, $case, $peer, $figure) = @_;
    my @values = $results->series("$case->{name}/$peer", $figure) or return '';
    my @baseline = $results->series("$case->{name}/$case->{peers}[0]", $figure);
    my $text = quantity($figure, Results::median(@values));
    return $text if $figure eq 'cycles';
    return "$text × " . spread(map { $values[$_] / $baseline[$_] } keys @values)
        if $peer ne $case->{peers}[0] && @baseline == @values && min(@baseline) > 0;
    my ($least, $greatest) = map { quantity($figure, $_) } min(@values), max(@values);
    return $least eq $greatest ? $text : "$text ($least–$greatest)";
}

sub noise_floor {
    my ($results) = @_;
    my @longest = $results->series(NOISE, 'stall_max_ns') or return '';
    return sprintf "\nNoise floor: with no collector, one of two spinning threads saw gaps of up to %s (%s in the quietest round).\n",
        map { quantity('ns', $_) } max(@longest), min(@longest);
}

sub group {
    my ($results, $title, @cases) = @_;
    my @figures = uniq map { $_->{shows}->@* } @cases;
    my @rows;
    for my $case (@cases) {
        for my $peer (grep { $results->series("$case->{name}/$_", 'time_ns') } $case->{peers}->@*) {
            my %cells = map { $_ => cell($results, $case, $peer, $_) } $case->{shows}->@*;
            push @rows, [$case->{name} =~ s{^.*?/}{}r, $peer, map { $_ // '' } @cells{@figures}];
        }
    }
    return unless @rows;
    my @header = ('case', 'peer', map { s/_(ns|bytes|percent)$//r =~ tr/_/ /r =~ s/p9999/p99.99/r =~ s/rss/RSS/r } @figures);
    return "## $title\n\n" . markdown(\@header, @rows) . ((any { shows_stalls($_) } @cases) ? noise_floor($results) : '');
}

sub groups {
    my ($results, @cases) = @_;
    my %members;
    push $members{ $_->{name} =~ s{/.*}{}r }->@*, $_ for @cases;
    return map { group($results, $_, $members{$_}->@*) } sort keys %members;
}

1;
