# perl, with threads and fork, prints the same under RTGC_STRESS.
use v5.36;
use Rtgc;
use Test::More;

same_under_stress('perl', '/usr/bin/perl', spew("$scratch/work.pl", <<'END'));
use v5.36;
use threads;
use Digest::MD5 'md5_hex';
use Storable 'dclone';

sub work($seed) {
    my %index;
    for my $i (1 .. 40_000) {
        $seed = ($seed * 1103515245 + 12345) % 2**31;
        push @{ $index{ $seed % 3001 }{words} }, "w$seed" x (1 + $i % 7);
        delete $index{ $i % 3001 } if $i % 5 == 0;
    }
    my $copy = dclone(\%index);
    md5_hex(map { s/(\d)\1/<$1>/gr } map { @{ $copy->{$_}{words} } } sort keys %$copy);
}

$| = 1;
say $_->join for map { threads->create(\&work, $_) } 1 .. 2;
fork ? wait : do { say work(3); exit };
say work(4);
END

done_testing;
