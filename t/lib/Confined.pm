# Running programs under a seccomp filter from before exec, which kills for any system call that it does not list.
package Confined;
use v5.36;
use Exporter 'import';
use Rtgc;

our @EXPORT = qw(@all_calls @service @hardened @vetted_ahead confined confined_command);

my %number = run(qw(gcc -E -dM -include sys/syscall.h -x c /dev/null))->{out} =~ /^#define __NR_(\w+) (\d+)$/mg;
our @all_calls = keys %number;

my %group = map { /^@(\S+)(.*)/s ? ($1 => [ split ' ', $2 ]) : () } split /\n\n/,
    slurp("$root/t/limits/systemd-groups.txt");
my %denied = map { $_ => 1 } @{ $group{privileged} }, @{ $group{resources} };
our @service = @{ $group{'system-service'} };
our @hardened = grep { !$denied{$_} } @service;

# The collector vets these as it starts.
my ($table) = slurp("$root/core/threads/summons.c") =~ /vetted_ahead\[\] = (.*?);/s or die 'no table of vetted calls';
our @vetted_ahead = $table =~ /SYS_(\w+)/g;

sub confined_command($calls, $settings, @command) {
    (fixture('confine'), (grep { defined } @number{@$calls}), '--', "LD_PRELOAD=$library", @$settings, @command);
}

sub confined(@arguments) { run(confined_command(@arguments)) }

1;
