# Misuse of rtgc.h fails at compile time, in C and in C++, with no warning flags.
use strict;
use warnings;
use File::Temp;
use Test::More;

my $prelude = <<'END';
#include <rtgc.h>
typedef struct other { int x; } other;
typedef struct node { struct node *left; const char *text; void *any; long key; long numbers[2]; other inner[3]; long double wide; } node;
typedef struct __attribute__((packed)) tight { char c; node *link; } tight;
typedef struct bytes { long length; long tail[]; } bytes;
typedef struct slots { rtgc_value value, values[2]; rtgc_weak_slot weak; struct { long key; rtgc_value datum; } tail[]; } slots;
void use(slots *s, node *n, const node *fixed, other *o, char *text, long number) {
END

my @misuses = (
    ['a listed integer',           'RTGC_TYPE(t, node, key);',                  qr/key is not a pointer/],
    ['a listed array of integers', 'RTGC_MOVABLE_TYPE(t, node, left, numbers);', qr/numbers is not a pointer/],
    ['a listed field that is not there', 'RTGC_TYPE(t, node, right);',          qr/right/],
    ['a misaligned reference',     'RTGC_TYPE(t, tight, link);',                qr/link is not aligned/],
    ['a vector of integers',       'RTGC_VECTOR_TYPE(t, bytes, tail);',         qr/not an array of pointers/],
    ['a store of another type',    'rtgc_store(n, left, o);'],
    ['a store that drops const',   'rtgc_store(n, left, fixed);'],
    ['an integer for a reference', 'rtgc_store(n, left, number);'],
    ['a reference for an integer', 'rtgc_store(n, key, n);'],
    ['a store through const',      'rtgc_store(fixed, key, 1);'],
    ['a swap of another type',     'rtgc_cas(n, left, o, n);'],
    ['a root of another type',     'rtgc_set(&n, o);'],
    ['a field of 16 bytes',        'rtgc_store(n, wide, 1);',                   qr/1, 2, 4 or 8 bytes/],
    ['an integer in a frame',      'RTGC_FRAME(n, number);',                    qr/number is not a pointer/],
    ['a pointer for a value',      'rtgc_store(s, value, n);'],
    ['a value for an integer',     'rtgc_store(n, key, s->value);'],
    ['a load of a weak slot',      'rtgc_load(s, weak);',                       qr/use rtgc_weak_load/],
    ['a movable weak slot',        'RTGC_MOVABLE_TYPE(t, slots, weak);',        qr/cannot have weak slots/],
    ['a new object of another type', 'RTGC_TYPE(t, other); rtgc_store(n, left, RTGC_NEW(t));'],
);
my $proper = <<'END';
RTGC_TYPE(t, node, left, any);
RTGC_TAIL_TYPE(u, slots, tail, value, values, weak, tail[0].datum);
rtgc_value v = rtgc_load(s, values[1]);
RTGC_FRAME(n, fixed, v);
s = RTGC_NEW_VECTOR(u, 2); rtgc_store(s, tail[1].datum, v); rtgc_cas(s, value, v, v); rtgc_root_add(&v); rtgc_root_add(&n);
rtgc_store(n, left, rtgc_new(&t)); rtgc_store(n, left, NULL); rtgc_store(n, left, 0); rtgc_store(n, text, text);
rtgc_store(n, any, o); rtgc_store(n, numbers[1], number); rtgc_cas(n, left, rtgc_load(fixed, left), n);
for (;;) RTGC_CLONED(if (rtgc_load(n, key)) break; rtgc_store(n, key, 1));
END

sub compile {
    my ($compiler, $body) = @_;
    my $source = File::Temp->new;
    print $source "$prelude$body\n}\n";
    close $source;
    my $output = qx{LC_ALL=C $compiler -fsyntax-only -Iprecise-api/include $source 2>&1};
    return ($? == 0, $output);
}

for my $compiler ('cc -std=c11 -xc', 'c++ -std=c++11 -xc++') {
    is_deeply([compile("$compiler -Wall -Wextra -Wshadow", $proper)], [1, ''], "$compiler: proper use compiles quietly");
    for (@misuses) {
        my ($name, $body, $message) = @$_;
        my ($compiled, $output) = compile($compiler, $body);
        ok(!$compiled && $output =~ ($message // qr/error/), "$compiler: $name is refused") or diag($output);
    }
}
done_testing();
