# What `cmake --install` gives works outside the checkout, also after it has been moved.
use v5.36;
use Rtgc;
use Test::More;

delete $ENV{LD_LIBRARY_PATH};

sub succeeds($name, @command) {
    my $result = run(@command);
    is $result->{status}, 0, $name or diag $result->{out}, $result->{err};
    $result->{out};
}

# The script is copied so that its list of installed files is not written into a build folder that we may not own.
spew("$scratch/cmake_install.cmake",
    slurp("$build/cmake_install.cmake") =~ s{"[^"]*/(\$\{CMAKE_INSTALL_MANIFEST\})"}{"$scratch/$1"}r);
succeeds('cmake --install', qw(cmake --install), $scratch, '--prefix', "$scratch/first");
my $prefix = "$scratch/moved";
rename "$scratch/first", $prefix or die $!;
ok -e "$prefix/$_", "$_ is installed"
    for qw(bin/rtgc share/man/man1/rtgc.1),
    qw(lib/librtgc.so lib/librtgc.so.0 lib/rtgc/libgc.so.1 include/rtgc.h lib/pkgconfig/rtgc.pc lib/cmake/rtgc/rtgcConfig.cmake);
my $dynamic = run(qw(readelf -d), "$prefix/lib/librtgc.so")->{out};
like $dynamic, qr/SONAME.*\[librtgc\.so\.0\]/, 'the library has a soname';
unlike $dynamic, qr/R(UN)?PATH/, 'and no search path';
is run(qw(grep -rlF), $root, map { "$prefix/$_" } qw(include lib/pkgconfig lib/cmake))->{out}, '',
    'no installed text names the checkout';

my $result = under({ LD_PRELOAD => "$prefix/lib/librtgc.so" }, fixture('leaky'), 200);
ok $result->{status} == 0 && $result->{stats}{reclaimed_bytes} > 0, 'the installed library can be preloaded';

$result = under({ LD_PRELOAD => undef, LD_LIBRARY_PATH => "$prefix/lib/rtgc" }, qw(w3m -version));
ok $result->{status} == 0 && $result->{stats}, 'the installed libgc.so.1 finds it';

mkdir "$scratch/client";
spew("$scratch/client/$_", <<'END') for qw(main.c main.cc);
#include <rtgc.h>
#include <stdio.h>
#include <stdlib.h>

void *volatile last;

int main(void)
{
    for (int i = 0; i < 10000; i++)
        last = malloc(100);
    rtgc_collect();
    puts(rtgc_stat("reclaimed_blocks") > 9000 ? "reclaimed" : "kept");
    return 0;
}
END

$ENV{PKG_CONFIG_PATH} = "$prefix/lib/pkgconfig";
my @flags = split ' ', succeeds('pkg-config knows rtgc', qw(pkg-config --cflags --libs rtgc));
for ([qw(gcc -std=gnu11 client/main.c)], [qw(g++ client/main.cc)]) {
    succeeds("$_->[0] builds a client with no warning",
        @$_, qw(-Wall -Wextra -Werror -o by-pkg-config), @flags, "-Wl,-rpath,$prefix/lib");
    is run('./by-pkg-config')->{out}, "reclaimed\n", 'which reclaims its leaks';
}

spew("$scratch/client/idle.c", "int main(void) { return 0; }\n");
sub needs_library($path) { run(qw(readelf -d), $path)->{out} =~ /NEEDED.*librtgc/ }
succeeds('a program that calls nothing of it links', qw(gcc -o idle), '-Wl,--as-needed', 'client/idle.c', @flags);
ok needs_library('idle'), 'and --as-needed keeps the library';

spew("$scratch/client/CMakeLists.txt", <<'END');
cmake_minimum_required(VERSION 3.18)
project(client C)
find_package(rtgc 0.1 REQUIRED)
add_executable(by-cmake main.c)
target_link_libraries(by-cmake PRIVATE rtgc::rtgc)
add_executable(idle idle.c)
target_link_options(idle PRIVATE LINKER:--as-needed)
target_link_libraries(idle PRIVATE rtgc::rtgc)
END
succeeds('CMake finds the package', qw(cmake -S client -B client/build), "-DCMAKE_PREFIX_PATH=$prefix");
succeeds('and builds a client', qw(cmake --build client/build));
is run('client/build/by-cmake')->{out}, "reclaimed\n", 'which reclaims its leaks';
ok needs_library('client/build/idle'), 'there too, --as-needed keeps the library';

done_testing;
