# The examples in the pages on arrays and arenas compile cleanly and print what they should.
use v5.36;
use Rtgc;
use Test::More;

my %expected = (arrays => "0.5 in 44714 bytes\n", arena => "999999\n");
for my $page (sort keys %expected) {
    spew("$scratch/$page.c", slurp("$root/docs/$page.md") =~ /^```c\n(.*?)^```/ms);
    my $compiled = run(qw(cc -std=gnu11 -O2 -Wall -Wextra -Werror), "-I$root/precise-api/include", "$scratch/$page.c",
        $library, "-Wl,-rpath,$build", '-o', "$scratch/$page");
    is $compiled->{err}, '', "$page.md compiles";
    is run("$scratch/$page")->{out}, $expected{$page}, 'and runs';
}

done_testing;
