# Runs the tests of release 0.1.0, built from its own sources and headers, on the library of today.
package Release;
use v5.36;
use Exporter 'import';
use Rtgc;
use Test::More;

our @EXPORT = qw(released_tests_pass);

my $COMMIT = '702fef51e19cde3b584f7672eeea8195fe18abf5';
my $tree = "$scratch/release";
my @FLAGS = (qw(-O2 -pthread -D_GNU_SOURCE -fno-builtin -fexceptions -fno-ivopts), "-I$tree/t/lib");
my $OLD_HEADERS = "-I$tree/precise-api/include";

sub succeeds($name, $environment, @command) {
    my $result = finish(start($environment, @command));
    is $result->{status}, 0, $name or diag $result->{out} =~ s/^ok .*\n//mgr, $result->{err};
    $result;
}

# With the repository named, git does not mind that it is another user's.
sub unpack_release() {
    my $result = run('git', "--git-dir=$root/.git", qw(archive --prefix=release/ --output=release.tar), $COMMIT);
    die "t/release needs commit $COMMIT, which this checkout lacks. Use a full clone, or `git fetch --unshallow`.\n"
        . $result->{err} if $result->{status};
    succeeds('the release is unpacked', {}, qw(tar -xf release.tar));
}

# Reclaiming every leak was the release's default. Its tests need standard error not to be a file.
sub passes($name, @command) {
    my %environment = (RTGC_LEAKS => 'reclaim', T_BUILD => $build, LD_LIBRARY_PATH => $build);
    my @through_pipe = (qw(bash -o pipefail -c), '"$@" 2>&1 | cat', 'bash');
    my $result = succeeds("the release's $name passes", \%environment, @through_pipe, qw(env -C), $tree, @command);
    like $result->{out}, qr/^1\.\.[1-9]/m, 'and runs to its end';
}

sub program_passes($source) {
    my @compile = ($source =~ /\.cc$/ ? qw(g++ -std=gnu++17) : qw(gcc -std=gnu11), @FLAGS, "$tree/$source");
    succeeds("$source still compiles with today's headers", {}, @compile, "-I$root/precise-api/include",
        '-fsyntax-only');
    unlink "$scratch/test";
    succeeds("it builds with the release's", {}, @compile, $OLD_HEADERS, qw(hazard.o support.o -o test),
        '-Wl,--no-as-needed', $library, '-lm');
    passes($source, "$scratch/test");
}

# The scripts among them build the release's examples, with its headers.
sub released_tests_pass($group) {
    unpack_release();
    succeeds('its test library builds', {}, qw(gcc -std=gnu11 -c), @FLAGS, $OLD_HEADERS, glob "$tree/t/lib/*.c");
    my @tests = map { s{^\Q$tree/}{}r } glob "$tree/t/$group/*";
    ok scalar @tests, "it has tests in t/$group";
    /\.t$/ ? passes($_, $^X, '-It/lib', $_) : program_passes($_) for @tests;
    done_testing;
}

1;
