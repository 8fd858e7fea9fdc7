# The library exports its public names and its replacements for libc's and libstdc++'s functions, and nothing else.
use v5.36;
use Rtgc;
use Test::More;

sub exports($path) {
    map { (split)[2] =~ s/@.*//r => 1 } split /\n/, run(qw(nm -D --defined-only --extern-only), $path)->{out};
}

my %ours = exports($library);
my %libc = exports(run(qw(gcc -print-file-name=libc.so.6))->{out} =~ s/\n//r);
my %operators = exports(run(qw(g++ -print-file-name=libstdc++.so.6))->{out} =~ s/\n//r);
my @operators = grep { /^_Z(nw|na|dl|da)/ } sort keys %operators;
is scalar @operators, 20, 'libstdc++ has twenty forms of new and delete';

my @family = qw(malloc free calloc realloc reallocarray posix_memalign aligned_alloc memalign valloc pvalloc
    malloc_usable_size malloc_trim mallinfo mallinfo2 mallopt free_sized free_aligned_sized __libc_malloc __libc_free
    __libc_calloc __libc_realloc __libc_memalign __libc_valloc __libc_pvalloc __posix_memalign mallocx rallocx xallocx
    sallocx nallocx dallocx sdallocx);
is_deeply [ grep { !$ours{$_} } @family, @operators ], [], 'the whole malloc family and every operator is exported';

my %public = map { $_ => 1 } map { slurp($_) =~ /\b(rtgc_\w+)/g } glob "$root/precise-api/include/{,rtgc/}*.h";
my %intended = (%libc, %public, map { $_ => 1 } @family, @operators, 'rtgc_private_attach_libgc');
is_deeply [ grep { !$intended{$_} } sort keys %ours ], [], "every export is in a public header or replaces libc's";
is_deeply [ grep { /^(_Unwind_|backtrace|mi_|unw_)/ } sort keys %ours ], [], 'nothing of mimalloc or libunwind is';

my $dynamic = run(qw(readelf -dlW), $library)->{out};
is_deeply [ grep { !/^(libc\.so|ld-linux)/ } $dynamic =~ /NEEDED.*\[(.*)\]/g ], [], 'it loads nothing but libc';
like $dynamic, qr/GNU_STACK.* RW /, 'it does not make stacks executable';

done_testing;
