# Google Benchmark's JSON, as lists of values by "GROUP/VARIANT/PEER" and figure, in the order of the rounds.
package Results;
use v5.30;
use warnings;
use JSON::PP;
use List::Util qw(uniq);

sub load {
    my ($class, $path) = @_;
    open my $file, '<:raw', $path or die "cannot read $path: $!\n";
    # Google Benchmark writes NaN for the variation of a counter that is always 0.
    my $text = do { local $/; <$file> } =~ s/: -?(NaN|Infinity)\b/: null/gr;
    my $json = eval { decode_json $text } or die "$path is incomplete\n";
    my $self = bless { context => $json->{context}, runs => {}, errors => [] }, $class;
    for my $run (grep { $_->{run_type} eq 'iteration' } $json->{benchmarks}->@*) {
        my $name = $run->{run_name} =~ s{/iterations:.*}{}r;
        push $self->{errors}->@*, "$name: $run->{error_message}" and next if $run->{error_occurred};
        push $self->{runs}{$name}->@*, $run;
    }
    return $self;
}

sub names { return sort keys $_[0]{runs}->%* }

sub series {
    my ($self, $name, $figure) = @_;
    return grep { defined } map { $_->{$figure} } @{ $self->{runs}{$name} // [] };
}

# Failures, skips, and cases whose peers did not all compute the same.
sub problems {
    my ($self) = @_;
    my %checksums;
    push $checksums{s{/[^/]*$}{}r}->@*, $self->series($_, 'checksum') for $self->names;
    return uniq($self->{errors}->@*),
        map { "$_: failed: the runs computed different results" } grep { uniq($checksums{$_}->@*) > 1 } sort keys %checksums;
}

sub median {
    my @sorted = sort { $a <=> $b } @_;
    return ($sorted[$#sorted / 2] + $sorted[@sorted / 2]) / 2;
}

1;
