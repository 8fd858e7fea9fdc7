# The SVG plots, drawn by gnuplot.
package Plots;
use v5.30;
use warnings;
use utf8;
use List::Util qw(max);
use Results;
use Tables;

my %colours = (
    rtgc => '#d55e00', precise => '#d55e00', boehm => '#0072b2', 'boehm-parallel' => '#56b4e9', mimalloc => '#009e73',
    jemalloc => '#cc79a7', glibc => '#e69f00', 'noise floor' => '#888888',
);

# x and y scale the nanoseconds and bytes of the points to the units on the axes.
my %kinds = (
    latency => { x => 1, y => 1e-6, title => 'latency percentiles', setup => <<'END' },
set logscale xy; set xlabel 'percentile'; set ylabel 'time for a step (ms)'
set xtics ('50' 2, '90' 10, '99' 100, '99.9' 1e3, '99.99' 1e4, '99.999' 1e5, '99.9999' 1e6, '99.99999' 1e7)
END
    utilisation => { x => 1e-6, y => 100, title => 'minimum mutator utilisation', setup => <<'END' },
set logscale x; set xlabel 'window (ms)'; set ylabel 'utilisation (%)'; set yrange [-2:102]
END
    rss => { x => 1e-9, y => 2**-20, title => 'RSS over time', setup => <<'END' },
set xlabel 'time (s)'; set ylabel 'RSS (MiB)'; set xrange [0:*]; set yrange [0:*]
END
    stall => { x => 2**-20, y => 1e-6, title => 'slowest request against heap size', setup => <<'END' },
set logscale y; set logscale x 2; set xlabel 'live data (MiB)'; set ylabel 'slowest request (ms)'
END
);

# %lines holds lists of [x, y] by peer.
sub plot {
    my ($folder, $kind, $subject, %lines) = @_;
    my $style = $kinds{$kind};
    my @peers = sort keys %lines;
    open my $svg, '>', "$folder/$kind-" . ($subject =~ tr{/}{-}r) . '.svg' or die "cannot write in $folder: $!\n";
    my $child = open(my $gnuplot, '|-') // die "cannot fork: $!\n";
    if (!$child) {
        open STDOUT, '>&', $svg and exec 'gnuplot';
        die "cannot run gnuplot: $!\n";
    }
    print $gnuplot "set terminal svg size 800,420 font 'sans-serif,13' background 'white' noenhanced\n",
        "set title '$subject: $style->{title}'; set grid; set key outside; set format y '%g'; set style data lines\n$style->{setup}plot ",
        join(', ', map { "'-' title '$_' linewidth 2 linecolor rgb '" . ($colours{$_} // 'black') . "'" } @peers), "\n";
    for my $peer (@peers) {
        printf $gnuplot "%g %g\n", $_->[0] * $style->{x}, $_->[1] * $style->{y} for $lines{$peer}->@*;
        print $gnuplot "e\n";
    }
    close $gnuplot or die "gnuplot failed\n";
    return 1;
}

sub stall_against_heap {
    my ($results, $folder) = @_;
    my (%lines, %sizes);
    for my $name (grep { m{^cache/} } $results->names) {
        my @point = map { Results::median($results->series($name, $_)) } qw(live_bytes stall_max_ns);
        push $lines{ $name =~ s{.*/}{}r }->@*, \@point;
        $sizes{ $point[0] } = 1;
    }
    delete @lines{ grep { $lines{$_}->@* < 2 } keys %lines };
    return 0 unless %lines;
    my $noise = max $results->series(Tables::NOISE, 'stall_max_ns');
    $lines{'noise floor'} = [map { [$_, $noise] } keys %sizes] if $noise;
    @$_ = sort { $a->[0] <=> $b->[0] } @$_ for values %lines;
    return plot($folder, 'stall', 'cache', %lines);
}

# Returns how many it drew.
sub draw {
    my ($results, $folder) = @_;
    unless (grep { -x "$_/gnuplot" } split /:/, $ENV{PATH}) {
        warn "gnuplot is not installed, so there are no plots\n";
        return 0;
    }
    opendir my $listing, $folder or die "cannot read $folder: $!\n";
    unlink map { "$folder/$_" } grep { /^(\w+)-.*\.svg$/ && $kinds{$1} } readdir $listing;

    my %points;
    open my $file, '<', "$folder/series.txt" or die "cannot read $folder/series.txt: $!\n";
    while (<$file>) {
        my ($case, $peer, $kind, @point) = split;
        push $points{$case}{$kind}{$peer}->@*, \@point;
    }
    my ($noise_case, $noise_peer) = Tables::NOISE =~ m{(.*)/(.*)};
    my $noise = delete $points{$noise_case};
    my $drawn = stall_against_heap($results, $folder);
    for my $case (sort keys %points) {
        for my $kind (sort keys $points{$case}->%*) {
            my %lines = $points{$case}{$kind}->%*;
            next if $kind eq 'rss' && max(map { scalar @$_ } values %lines) < 2;
            $lines{'noise floor'} = $noise->{$kind}{$noise_peer} if $kind ne 'rss' && $noise->{$kind};
            $drawn += plot($folder, $kind, $case, %lines);
        }
    }
    return $drawn;
}

1;
