# The library reaches neither its own functions nor libc's through a symbol that another object can replace.
use v5.36;
use Rtgc;
use Test::More;

sub output(@command) {
    my $result = run(@command);
    die "@command: $result->{err}" if $result->{status};
    split /\n/, $result->{out};
}

# The names that the loader looks up for an object.
sub looked_up($path) {
    my %names = map { /R_X86_64_\w+ +[[:xdigit:]]+ ([^@ ]+)/ ? ($1 => 1) : () } output(qw(readelf -rW), $path);
    sort keys %names;
}

# The names that an object exports, with nm's letter for each.
sub exports($path) { map { (split)[ 2, 1 ] } map { s/@.*//r } output(qw(nm -D --defined-only), $path) }
sub variables(%exports) { sort grep { $exports{$_} =~ /[BDRV]/ } keys %exports }
sub without($names, @allowed) {
    my %allowed = map { $_ => 1 } @allowed;
    [ grep { !$allowed{$_} } @$names ];
}

# The compiler's start files bring these into every library.
my @start_files = qw(__cxa_finalize __gmon_start__ _ITM_deregisterTMCloneTable _ITM_registerTMCloneTable);
# The forms of new and delete in terms of which C++ defines the others.
my @operators = map { ($_, "${_}St11align_val_t") } qw(_Znwm _Znam _ZdlPv _ZdaPv);

my %ours = exports($library);
my @names = looked_up($library);
is_deeply without(\@names, @start_files, @operators, variables(%ours), qw(environ stderr _r_debug __libc_stack_end)), [],
    'librtgc.so looks up no function but the operators'
    or diag "libc's functions must be listed in core/elf/libc_entry.S";
is_deeply without([ @operators, variables(%ours) ], @names), [], "it does look up those, and all the data that it exports"
    or diag 'they must be listed in preload/replaceable.list';

# A shim goes on to the next definition, which may be anybody's. These calls are all made on the program's threads, to
# load a library or to start a thread that runs the program's code.
my %callers = (dlopen => 'fallback|unwind', dlsym => 'fallback|unwind', pthread_create => 'finalizer_thread');
my @objects = grep { -e } map { "$build/CMakeFiles/rtgc_objects.dir/$_.o" }
    map { slurp($_) =~ /(\S+\.[cS])$/mg } glob "$root/*/sources.cmake";
my @undefined = output(qw(nm -uA), @objects);
my $allocator = join '|', qw(malloc free realloc memalign posix_memalign aligned_alloc malloc_usable_size);
my @through_shims = grep {
    my ($object, $name) = /(\w+)\.[cS]\.o: +U (\S+)/;
    $name && $ours{$name} && $name !~ /^rtgc_|^($allocator)$/
        && !($callers{$name} && $object =~ /^($callers{$name})$/);
} @undefined;
ok @objects > 1, 'the object files are there';
is_deeply \@through_shims, [], 'no file calls a shim by mistake';
is_deeply [ grep { m{\.dir/core/.* symbol_next$} } @undefined ], [], 'and nothing in core/ asks for the next definition';

# libgc.so.1 runs only on the program's threads, and calls libc for the program, as the real one does.
my $libgc = "$build/rtgc/libgc.so.1";
my %libgc = exports($libgc);
is_deeply without([ grep { $libgc{$_} } looked_up($libgc) ], variables(%libgc)), [],
    'libgc.so.1 looks up none of its own functions';

# A library that replaces every function of libc's, and ends the process if one is called on a thread whose name starts
# with rtgc. It leaves out only what it needs to find the real ones.
my %libc = exports((output(qw(gcc -print-file-name=libc.so.6)))[0]);
my @functions = grep { $libc{$_} =~ /[TWi]/ && !/^(dlsym$|_dl_(catch|signal|exception))/ } sort keys %libc;
cmp_ok scalar @functions, '>', 1000, "libc's functions are known";
spew("$scratch/trap.s", <<'END' . join '', map { "replace $_\n" } @functions);
.section .note.GNU-stack, "", @progbits
.macro replace name
    .data
.Lslot_\name: .quad 0
.Lname_\name: .asciz "\name"
    .text
    .globl \name
    .type \name, @function
\name:
    lea .Lslot_\name(%rip), %r10
    jmp check
.endm
    .text
check:
    .irp register, rax, rdi, rsi, rdx, rcx, r8, r9, r10
    push %\register
    .endr
    sub $152, %rsp
    .irp n, 0, 1, 2, 3, 4, 5, 6, 7
    movups %xmm\n, 16 + 16 * \n(%rsp)
    .endr
    mov $157, %eax  # prctl(PR_GET_NAME)
    mov $16, %edi
    mov %rsp, %rsi
    syscall
    cmpl $0x63677472, (%rsp)
    jne 1f
    mov $231, %eax  # exit_group(99)
    mov $99, %edi
    syscall
1:  cmpq $0, (%r10)
    jne 2f
    mov $-1, %rdi  # RTLD_NEXT
    lea 8(%r10), %rsi
    call dlsym@PLT
    mov 152(%rsp), %r10
    mov %rax, (%r10)
2:  .irp n, 0, 1, 2, 3, 4, 5, 6, 7
    movups 16 + 16 * \n(%rsp), %xmm\n
    .endr
    add $152, %rsp
    .irp register, r10, r9, r8, rcx, rdx, rsi, rdi, rax
    pop %\register
    .endr
    jmp *(%r10)
END
output(qw(gcc -shared -nostartfiles trap.s -o trap.so));
my $trap = "$scratch/trap.so";

symlink fixture('leaky'), "$scratch/rtgc-by-name" or die $!;
is finish(start({ LD_PRELOAD => $trap }, './rtgc-by-name', 1))->{status} >> 8, 99, 'the trap works';

for ([ before => "$trap $library" ], [ after => "$library $trap" ]) {
    my ($place, $preload) = @$_;
    for my $setting (qw(RTGC_LEAKS=auto RTGC_LEAKS=reclaim RTGC_LEAKS=report RTGC_FREE=safe)) {
        my %settings = (RTGC_STRESS => 1, RTGC_LOG => 1, RTGC_VERIFY => 1, RTGC_MARKERS => 2, split /=/, $setting);
        my $result = under({ LD_PRELOAD => $preload, %settings }, fixture('leaky'), 60);
        is $result->{status}, 0, "a trap $place the library, $setting: our threads call no replaced function";
        collected($result, $setting);
    }
    my $typed = finish(start({ LD_PRELOAD => $preload }, "$build/t/precise/finalizer-thread.t"));
    is $typed->{status}, 0, "a trap $place the library: nor do they for typed objects" or diag $typed->{out};
    my $boehm = finish(start({ LD_PRELOAD => $preload }, "$build/t/libgc/finalizers.t"));
    is $boehm->{status}, 0, "a trap $place the library: nor for libgc's" or diag $boehm->{out};
}

done_testing;
