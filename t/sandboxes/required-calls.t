# Under a seccomp filter from before exec that kills, the library makes only the calls listed here until it has vetted
# another (core/os/vetting.h), and goes on reclaiming.
use v5.36;
use Confined;
use File::Find 'find';
use Rtgc;
use Test::More;

# A call belongs here only if there is no doing without it.
my @required = qw(clock_gettime clone close epoll_create1 epoll_ctl exit exit_group fcntl fstat futex getcpu getcwd
    getdents64 getpid getppid getrlimit getsid gettid ioctl kill lseek madvise mmap mprotect mremap munmap nanosleep
    newfstatat openat pipe2 poll prctl pread64 prlimit64 read readlinkat restart_syscall rt_sigaction rt_sigpending
    rt_sigprocmask rt_sigreturn rt_tgsigqueueinfo sched_getaffinity sched_getscheduler sched_yield sigaltstack stat
    tgkill uname vfork wait4 write);
my @of_any_program = qw(access arch_prctl brk execve getrandom rseq set_robust_list set_tid_address);

# The calls that are vetted ahead may be named in core/signals, which makes them only once they have passed.
my $vetted = join '|', @vetted_ahead;

my (%named, @unnamed);
sub audit_source() {
    return unless /\.[chS]$/ && $_ ne 'kernel.h' && $File::Find::name !~ m{/preload/command/};
    my $code = slurp($_) =~ s{/\*.*?\*/}{}gsr;
    # Comparing the number of one of the program's calls makes none.
    $code =~ s/(kernel_try\(|case |[=!]= |#\s*(?:ifndef|define) )SYS_\w+|SYS_##//g;
    $code =~ s/(?<!kernel_call\()\bSYS_(?:$vetted)\b//g if $File::Find::name =~ m{/core/(signals/|threads/summons)};
    # This table is made through vetting_perform, as kernel_try is.
    $code =~ s/struct system_call calls\[\] = .*?;//s if $_ eq 'listener.c';
    # This file names the calls that the program's threads are in.
    $code =~ s/(?<!kernel_call\()\bSYS_\w+//g if $_ eq 'blocked.c';
    $named{$_} = $File::Find::name for $code =~ /\bSYS_(\w+)/g;
    push @unnamed, map { "$File::Find::name: $_" } $code =~ /\bkernel_call6?\(\s*([A-Z_]+|\d+|__NR_\w+)\s*[,)]/g;
}
find \&audit_source, map { "$root/$_" } qw(core preload precise-api compat);
cmp_ok scalar keys %named, '>', 30, 'the audit finds the calls in the source';
delete @named{@required};
is_deeply \%named, {}, 'every call that is not required goes through kernel_try';
is_deeply \@unnamed, [], 'and none is made by a number of its own';
my %is_hardened = map { $_ => 1 } @hardened;
is_deeply [ grep { !$is_hardened{$_} } @required ], [], 'a hardened service may make all the required ones';

sub reclaims($name, $calls, @settings) {
    my $result = confined($calls, \@settings, fixture('leaky'), 768);
    like $result->{out}, qr/resident +([12]?\d?\d) MiB\nthe cache is intact/, "$name: the leak is bounded"
        or diag "wait status $result->{status}: $result->{err}";
}

my @fewest = (@required, @of_any_program);
is confined([ grep { $_ ne 'write' } @fewest ], [], fixture('leaky'), 1)->{status} & 127, 31, 'the filter does kill';
reclaims('@system-service', \@service);
reclaims('without @privileged and @resources', \@hardened);
reclaims("only the required calls, on $_", \@fewest, "RTGC_BACKEND=$_") for qw(uffd fork stop);
reclaims('the same with all that prints', \@fewest, qw(RTGC_LOG=1 RTGC_STATS=stats.json RTGC_MARKERS=3));
like confined(\@fewest, ['RTGC_LEAKS=report'], fixture('leaky'), 64)->{err}, qr/\bmain\b/, 'a leak report is made';

done_testing;
