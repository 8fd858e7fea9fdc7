# Running programs under RTGC_LEAKS=auto and reading the verdicts, for the test scripts.
package Verdicts;
use v5.36;
use Exporter 'import';
use Rtgc;

our @EXPORT = qw($MIB by_default verdict_on peak_of);

our $MIB = 1 << 20;

sub by_default($environment, @command) { under({ RTGC_LEAKS => undef, %$environment }, @command) }

# "VERDICT: REASON" of the site with the most garbage that has a matching function or file among its frames.
sub verdict_on($result, $frame) {
    my ($site) = sort { $b->{bytes} + $b->{reclaimed} <=> $a->{bytes} + $a->{reclaimed} }
        grep { grep { "$_->{function} $_->{file}" =~ $frame } @{ $_->{frames} } } @{ $result->{stats}{verdicts} };
    $site ? "$site->{verdict}: $site->{reason}" : 'none';
}

# In MiB, as the fixtures print it.
sub peak_of($result) { $result->{out} =~ /peak (\d+) MiB/ ? $1 : 9**9**9 }

1;
