# The programs in docs/examples build and run, and the code in the pages of precise mode is taken from them.
use strict;
use warnings;
use File::Temp 'tempdir';
use Test::More;

my $folder = tempdir(CLEANUP => 1);
my %expected = (
    'step0-leak'   => "request 99999, 1288890 characters in all\n",
    'step1-types'  => "entry 300000\nentry 299999\nentry 299998\n",
    'step2-frames' => "50005000\n",
    'step3-moving' => "the hash is the same\nrecord 199999\n",
    'finalizers'   => "most of the files were closed\nthe kept one is still there\n",
    'lisp'         => "6765\n41654167500\n20001\nerror: division by zero\n(41654167500 (n . 0) (n . 1) (n . 2))\n",
);

sub slurp {
    open my $file, '<', $_[0] or die "$_[0]: $!";
    local $/;
    return <$file>;
}

for my $name (sort keys %expected) {
    my $built = qx{cc -O2 -Wall -Wextra -Iprecise-api/include -o $folder/$name docs/examples/$name.c \Q-L$ENV{T_BUILD}\E -Wl,--no-as-needed -lrtgc 2>&1};
    is($built, '', "$name builds quietly");
    for my $settings ('', map {"RTGC_STRESS=1 RTGC_VERIFY=1 RTGC_MOVER=$_"} $name =~ /lisp|moving/ ? qw(coco pin) : 'coco') {
        my $output = qx{LD_LIBRARY_PATH=\Q$ENV{T_BUILD}\E RTGC_STATS=$folder/stats $settings $folder/$name <docs/examples/demo.lisp 2>&1};
        is("$output$?", "$expected{$name}0", "$name runs $settings");
        next unless $name =~ /lisp|moving/ && $settings;
        like(slurp("$folder/stats"), qr/"$_": *[1-9]/, "with $_") for qw(typed_reclaimed_bytes moved_objects);
    }
}

my $interpreter = 'docs/examples/scheme';
my $checks = join '', map {"$_\n"} slurp("$interpreter/tests.scm") =~ /^\(check "(.*?)"/mg;
is(qx{cc -O2 -Wall -Wextra -Iprecise-api/include -o $folder/scheme $interpreter/*.c \Q-L$ENV{T_BUILD}\E -lrtgc 2>&1}, '',
    'the interpreter builds quietly');
for my $settings ('RTGC_BACKEND=auto', map {"RTGC_STRESS=1 RTGC_VERIFY=1 RTGC_MOVER=$_"} qw(coco pin)) {
    my $output = qx{LD_LIBRARY_PATH=\Q$ENV{T_BUILD}\E RTGC_STATS=$folder/stats $settings $folder/scheme <$interpreter/tests.scm 2>&1};
    is("$output$?", "${checks}0", "it passes its tests with $settings");
    like(slurp("$folder/stats"), qr/"$_": *[1-9]/, "with $_") for 'fibers_scanned', $settings =~ /STRESS/ ? 'moved_objects' : ();
}
like(slurp('CMakeLists.txt'), qr/PROJECT_VERSION \Q$_\E\)/, "the header's version is the project's")
    for join '.', slurp('precise-api/include/rtgc/control.h') =~ /define RTGC_VERSION_[A-Z]+ (\d+)/g;

my $sources = join '', map { slurp("docs/examples/$_.c") } keys %expected;
$sources .= slurp($_) for glob "$interpreter/*.[ch]";
$sources =~ s/\s+/ /g;
for my $page (qw(tutorial precise-reference precise-runtimes)) {
    for my $block (slurp("docs/$page.md") =~ /^```c\n(.*?)^```/msg) {
        $block =~ s/\s+/ /g;
        $block =~ s/^ | $//g;
        ok(index($sources, $block) >= 0, "$page quotes an example: " . substr($block, 0, 40));
    }
}
done_testing();
