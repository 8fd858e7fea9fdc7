# Reading leak reports, for the test scripts.
package Reports;
use v5.36;
use Exporter 'import';
use Rtgc;

our @EXPORT = qw($leaker reported sites by_function);

our $leaker = fixture('leak-sites');

sub reported($environment, @command) { under({ RTGC_LEAKS => 'report', %$environment }, @command) }

# The sites under the last heading, in order: bytes, blocks, whether they are estimates, and the frames.
sub sites($text) {
    $text =~ s/.*^rtgc: process //ms;
    my @sites;
    for (split /\n/, $text) {
        if (/^rtgc: leak of (about )?(\d+) bytes? in (\d+) blocks?/) {
            push @sites, { about => !!$1, bytes => $2, blocks => $3, frames => [] };
        } elsif (@sites && /^rtgc: +#\d+ (\S+) \((.*)\+(0x\w+)\)$/) {
            push @{ $sites[-1]{frames} }, { function => $1, module => $2, offset => $3 };
        }
    }
    @sites;
}

# [bytes, blocks] for each of the fixtures' functions named lose_*. Any other site counts as "other".
sub by_function(@sites) {
    my %found;
    for my $site (@sites) {
        my ($name) = (grep({ /^lose_/ } map { $_->{function} } @{ $site->{frames} }), 'other');
        $found{$name}[0] += $site->{bytes};
        $found{$name}[1] += $site->{blocks};
    }
    \%found;
}

1;
