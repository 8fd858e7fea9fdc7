# As a CMake subproject, rtgc changes nothing of its parent's: not its build type, asserts, flags or settings.
use v5.36;
use Rtgc;
use Test::More;

delete @ENV{qw(LD_LIBRARY_PATH CMAKE_BUILD_TYPE CMAKE_GENERATOR CMAKE_EXPORT_COMPILE_COMMANDS)};

my %ways = (
    add_subdirectory => qq{add_subdirectory("$root" rtgc)},
    FetchContent     => qq{FetchContent_Declare(rtgc SOURCE_DIR "$root")\nFetchContent_MakeAvailable(rtgc)},
);
# rtgc's own options, and what CMake leaves behind for any subproject of this name that enables the assembler.
my $its_own = qr/^(rtgc_|RTGC_|FETCHCONTENT_\w+_RTGC$|__cmake_|CMAKE_ASM|CMAKE_NUMBER_OF_MAKEFILES$)/;

spew("$scratch/asserts.c", "#include <assert.h>\nint main(void) { assert(!\"reached\"); return 0; }\n");
spew("$scratch/client.c", <<'END');
#include <assert.h>
#include <rtgc.h>
#include <stdio.h>

int main(void)
{
    char *volatile kept = rtgc_strdup("kept");
    int asserts = 0;
    assert(++asserts);
    for (int i = 0; i < 10000; i++)
        rtgc_new_data(1000);
    rtgc_collect();
    printf("%s, %s, asserts %s\n", kept, rtgc_stat("typed_reclaimed_bytes") > 5000000 ? "reclaimed" : "not reclaimed",
           asserts ? "on" : "off");
    return 0;
}
END

# Configures a parent that has these lines. Gives its variables and properties, and how its own program is compiled.
sub configure($name, $lines, @options) {
    mkdir "$scratch/parent";
    spew("$scratch/parent/CMakeLists.txt", <<"END" . <<'END');
cmake_minimum_required(VERSION 3.18)
project(parent C)
include(FetchContent)
$lines
END
add_executable(asserts ../asserts.c)
get_directory_property(names VARIABLES)
foreach(name IN LISTS names)
  string(APPEND state "${name}=${${name}}\n")
endforeach()
foreach(name COMPILE_DEFINITIONS COMPILE_OPTIONS INCLUDE_DIRECTORIES LINK_OPTIONS LINK_DIRECTORIES)
  get_directory_property(value ${name})
  string(APPEND state "${name}=${value}\n")
endforeach()
file(WRITE ${CMAKE_BINARY_DIR}/state "${state}")
END
    run(qw(rm -rf out));
    my $result = run(qw(cmake -S parent -B out -G), 'Unix Makefiles', @options);
    is $result->{status}, 0, "$name: configures" or diag $result->{err};
    my %state = slurp("$scratch/out/state") =~ /^([\w-]+)=(.*)/mg;
    delete @state{ grep { /$its_own/ } keys %state };
    return { %state, map({ $_ => slurp("$scratch/out/CMakeFiles/asserts.dir/$_") } qw(flags.make link.txt)),
        compile_commands => !!-e "$scratch/out/compile_commands.json" };
}

sub differences($one, $other) {
    my %names = (%$one, %$other);
    [ grep { ($one->{$_} // 'unset') ne ($other->{$_} // 'unset') } sort keys %names ];
}

for my $type ('', 'Debug') {
    my @options = $type ? "-DCMAKE_BUILD_TYPE=$type" : ();
    my $alone = configure("a parent with build type '$type'", '', @options);
    is $alone->{CMAKE_BUILD_TYPE}, $type, 'and has that type';
    for my $way (sort keys %ways) {
        my $changed = differences($alone, configure($way, $ways{$way}, @options));
        is "@$changed", '', "$way: nothing of the parent's has changed";
    }
}

# To announce each file, make would start one more cmake.
configure('a parent that links to rtgc',
    "$ways{FetchContent}\nadd_executable(client ../client.c)\ntarget_link_libraries(client rtgc::rtgc)",
    '-DCMAKE_RULE_MESSAGES=OFF');
my $built = run(qw(cmake --build out -j 8));
is $built->{status}, 0, 'it builds' or diag $built->{err};
like run('out/asserts')->{err}, qr/Assertion .*reached/, "the parent's assert fires";
is run('out/client')->{out}, "kept, reclaimed, asserts on\n", 'so would one in a client, whose garbage is collected';

done_testing;
