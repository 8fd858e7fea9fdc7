# `rtgc run` starts a program with the library and its settings, and bad arguments start nothing.
use v5.36;
use Command;
use JSON::PP 'decode_json';
use Rtgc;
use Test::More;

sub environment(@options) { +{ rtgc('run', @options, 'env')->{out} =~ /^(\w+)=(.*)$/mg } }

my $result = rtgc(qw(run --stats -), fixture('leaky'), 256);
ok $result->{out} =~ /intact/ && decode_json($result->{err})->{reclaimed_bytes} > 0, 'a leak is reclaimed';
is rtgc(qw(run sh -c), 'exit 7')->{status} >> 8, 7, "the status is the program's";
is rtgc(qw(run -- echo x --help))->{out}, "x --help\n", 'and so are the options after its name';
is rtgc(qw(run --exit-code 9), $patient, 'lump')->{status} >> 8, 9, '--exit-code fails a program that leaks';

spew("$scratch/list", "leak:main\n");
my $set = environment(qw(--heap-max 1G --pause=5ms --leaks keep --only list --free safe --backend fork));
is_deeply [ @$set{qw(RTGC_HEAP_MAX RTGC_PAUSE RTGC_LEAKS RTGC_FREE RTGC_BACKEND)} ], [qw(1G 5ms keep safe fork)],
    'options become settings';
like $set->{RTGC_LEAK_ONLY}, qr{^/.*/list$}, 'a path holds in any folder';
like finish(start({ LD_PRELOAD => 'libm.so.6' }, $rtgc, qw(run env)))->{out}, qr/^LD_PRELOAD=\S+librtgc\.so\.0:libm/m,
    'another preloaded library stays';
like rtgc(qw(run --libgc ldd /usr/bin/w3m))->{out}, qr{libgc\.so\.1 => \S+/rtgc/libgc\.so\.1}, '--libgc gives our libgc';

spew("$scratch/bad-list", "lek:main\n");
for ([ qr/too small/, qw(run --heap-max 512) ], [ qr/one of auto/, qw(run --leaks=maybe) ],
    [ qr/no option --nope/, qw(run --nope) ], [ qr/line 1.*leak:PATTERN/, qw(run --suppress bad-list) ],
    [ qr/No such file/, qw(check --only absent) ], [ qr/a time such as/, qw(check --for soon) ],
    [ qr/text, json/, qw(check --format xml) ], [ qr/cannot write/, qw(check --output no/folder.json) ])
{
    my ($message, @arguments) = @$_;
    $result = rtgc(@arguments, qw(echo started));
    ok $result->{status} && $result->{out} eq '' && $result->{err} =~ /\Artgc: .*$message.*\n\z/, "@arguments is refused"
        or diag $result->{err};
}
is rtgc(@$_)->{status} >> 8, 2, "rtgc @$_ is a mistake in usage"
    for [], ['stats'], ['run'], [qw(run --pause)], [qw(stat abc)], [qw(stat 0)], [qw(leaks 1 2)], [qw(stat --json --prometheus 1)];
is rtgc($_, './absent')->{status} >> 8, 127, "$_ of a missing program gives 127" for qw(run check);

spew("$scratch/static.c", "int main(void) { return 0; }\n");
run(qw(cc -static -o static static.c));
like rtgc(qw(run ./static))->{err}, qr/linked statically/, 'a program that cannot use the library is named';
$result = rtgc(qw(check ./static));
ok $result->{status} >> 8 == 125 && $result->{err} =~ /nothing could be checked/, 'and does not pass a check';

my $manual = slurp("$root/docs/man/rtgc.1") =~ s/\\-/-/gr;
my @options = map { rtgc($_, '--help')->{out} =~ /^ +(--[\w-]+)/mg } qw(run check stat leaks);
is_deeply [ @options > 30, grep { $manual !~ /\Q$_\E\b/ } @options ], [1], 'the man page has every option';

done_testing;
